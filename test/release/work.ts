// Work that leaves something of every kind in a cluster's state.
import { join } from "node:path";
import { until } from "../support/until.ts";
import type { CommandLine } from "./builds.ts";

/** For a cluster of n1 and n2. Writes credentials into `out`, and returns each command's JSON by the command's name. */
export async function fillCluster({ text, json }: CommandLine, out: string) {
  const printed: Record<string, unknown[]> = {};
  const keep = async (name: string, ...args: string[]) => {
    printed[name] = [...(printed[name] ?? []), ...(await json(...name.split(" "), ...args))];
  };
  await text("group", "set", "pair", "n[1-2]");
  await keep("user add", "ann", "--allow", "@pair", "--as", "*", "--out", join(out, "ann"));
  await keep("user add", "eve", "--allow", "*", "--as", "*", "--out", join(out, "eve"));
  await text("user", "revoke", "eve");
  await keep("node add", "spare[1-2]", "--out", join(out, "nodes"));
  await text("node", "revoke", "spare2");
  await keep("token create", "w[1-9]", "--out", join(out, "token"));
  await text("queue", "set", "build", "nodes=@pair", "maxexec=2");
  await keep("node bench", "n1", "--command", "echo 1234");

  await keep("submit", "n1", "--name", "greeting", "-e", "WHO=you", "--", "echo hello $WHO");
  await keep("submit", "-q", "build", "--array", "1-3", "--", "echo element $CTL_ARRAY_INDEX");
  await keep("submit", "n2", "--retry", "1", "--", "exit 3");
  await keep("submit", "n1", "--hold", "--cpus", "1", "--mem", "10M", "-u", "1h", "--", "echo", "released");
  await keep("submit", "n1", "--after", "4", "--", "echo afterwards");
  await keep("job wait", "1", "2");
  await until(async () => (await json("job", "ls", "3"))[0].state === "failed");

  await keep("session start", "n1", "--name", "talk", "--", "read line; echo got $line");
  await keep("session send", "talk", "--", "this");
  await until(async () => (await json("session", "ls", "talk"))[0].state === "exited");
  await keep("run", "@pair", "--via", "bus", "--", "echo out; echo err >&2");
  await text("node", "drain", "n2");
  return printed;
}

export const LISTINGS = [
  "group ls",
  "user ls",
  "token ls",
  "queue ls",
  "job ls --all",
  "job show 1",
  "job show 2",
  "job show 3",
  "job show 4",
  "job show 5",
];
