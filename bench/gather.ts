import { resolve } from "node:path";
import manifest from "../package.json" with { type: "json" };
import { type Benchmark, race } from "./runner.ts";

const NODES = "n[1-16]";
const LINES = 100_000;
// clush takes tens of seconds for each.
const ROUNDS = 1;

/** Both run the commands here, so that what differs is the gathering. */
export const gather: Benchmark = {
  title: `gathering \`seq ${LINES}\` from 16 nodes`,
  needs: ["clush"],
  async measure() {
    const rule = "-".repeat(15);
    const numbers = Array.from({ length: LINES }, (_, index) => `${index + 1}`);
    const under = (title: string): string[] => [rule, title, rule, ...numbers];
    const command = `seq ${LINES}`;
    const ours = [resolve(manifest.bin.ctl), "run", NODES, "--via", "local", "-b", "--", command];
    // Without -q, clush writes its progress even to a pipe.
    const samples = await race(
      { name: "clush", argv: ["clush", "-R", "exec", "-nqb", "-w", NODES, command], lines: under(NODES) },
      {
        name: "ctl",
        argv: [process.execPath, ...ours],
        env: { CTL_HOME: "/nonexistent/ctl" },
        lines: under(`${NODES} (16)`),
      },
      ROUNDS,
    );
    return { name: "clush / ctl", samples, target: { atLeast: 10 } };
  },
};
