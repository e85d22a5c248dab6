// A process of simulated agents, one for each CTL_HOME in its arguments. It tells its parent what happens to them.
import { join } from "node:path";
import { pino } from "pino";
import { startAgent } from "../../agent/agent.ts";
import { messageOf } from "../../proto/errors.ts";
import { requireProfile } from "../../proto/home.ts";
import { standIn } from "./stand-in.ts";

const STARTING_AT_ONCE = 32;
const TELL_MS = 100;

/** How often each line was logged since the last message. */
let news: Record<string, number> | undefined;

function note(line: string): void {
  news ??= {};
  news[line] = (news[line] ?? 0) + 1;
}

const log = pino({ hooks: { logMethod: (args) => note(String(args.at(-1))) } });

async function start(home: string): Promise<void> {
  const profile = requireProfile(home, "node");
  const options = { profile, log, standIn, graceMs: 30_000, maxRuns: 2048, stateDir: join(home, "state") };
  await new Promise<void>((onReady, fail) => {
    startAgent({ ...options, relay: false, resources: {}, onReady }).then(({ failure }) => failure.then(giveUp), fail);
  });
}

function giveUp(error: unknown): never {
  console.error(`a simulated agent failed: ${messageOf(error)}`);
  process.exit(1);
}

async function startEach(homes: string[]): Promise<void> {
  for (let home = homes.pop(); home; home = homes.pop()) await start(home);
}

const homes = process.argv.slice(2);
for (let lane = 0; lane < STARTING_AT_ONCE; lane++) startEach(homes).catch(giveUp);
setInterval(() => {
  if (news) process.send?.(news);
  news = undefined;
}, TELL_MS);
process.on("disconnect", () => process.exit(0));
