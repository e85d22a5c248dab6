// Jobs, as tests submit and watch them.
import { expect } from "vitest";
import { type Cluster, type CtlOptions, jsonLines, until } from "./cluster.ts";

export function jobsOn(cluster: () => Cluster) {
  /** Runs ctl, which must succeed, and returns its standard output. */
  const ok = async (args: string[], options?: CtlOptions) => {
    const { code, stdout, stderr } = await cluster().ctl(args, options);
    expect(code, `ctl ${args.join(" ")}: ${stderr}`).toBe(0);
    return stdout;
  };
  const rows = async (...args: string[]) => jsonLines(await ok([...args, "--json"]));
  const show = async (id: string) => (await rows("job", "show", id))[0];
  return {
    ok,
    rows,
    show,
    submit: async (flags: string[], line: string, options?: CtlOptions) =>
      (await ok(["submit", ...flags, "--", line], options)).trim(),
    reach: (id: string, state: string) =>
      until(async () => {
        const job = await show(id);
        return job.state === state && job;
      }),
    statusOf: async (...ids: string[]) => (await cluster().ctl(["job", "wait", ...ids])).code,
  };
}

/** A shell line that goes on once the file is there. */
export const gate = (file: string) => `until [ -e ${file} ]; do sleep 0.1; done`;

/** What a running ctl has printed so far. */
export function watch(child: ReturnType<Cluster["spawn"]>) {
  const seen = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) child[stream].on("data", (chunk) => (seen[stream] += chunk));
  return seen;
}
