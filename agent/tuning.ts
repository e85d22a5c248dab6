// Suits V8 to an agent, which is idle nearly always, and whose code is cold whenever somebody waits for it.
import { setV8Flags, tuneForKeys } from "../proto/v8-flags.ts";
import { libc } from "./process/libc.ts";

/** `heavy` work repeats the same steps often enough for the optimiser to pay. */
export type Work = "light" | "heavy" | "keys";

// After this many pieces of work, the heap is shrunk once the agent has been left alone.
const WORK_PER_SHRINK = 100;
const QUIET_MS = 5000;

/** V8 does this by itself only when the heap has grown by 10 MB. The session is within the process, and opens no port. */
async function shrink(): Promise<void> {
  const session = new (await import("node:inspector")).Session();
  session.connect();
  await new Promise((done) => session.post("HeapProfiler.collectGarbage", () => setImmediate(done)));
  session.disconnect();
  libc.mallocTrim?.(0);
}

/** Call it once the agent is loaded. It returns what is to be told of each piece of work. */
export function tuneAgent(): (work: Work) => void {
  setV8Flags(
    // Otherwise a function remembers where its properties are only from about its eighth call.
    "--no-lazy-feedback-allocation",
    // Otherwise a busy minute leaves 32 MB for young objects.
    "--semi-space-growth-factor=1",
    // The optimiser's first use adds 4 MB, and saves short runs a twentieth.
    "--no-opt",
  );
  const met = new Set<Work>(["light"]);
  let owed = 0;
  let quiet: NodeJS.Timeout | undefined;
  const onQuiet = (): void => {
    quiet = undefined;
    owed = 0;
    // Node can be built without the inspector. The heap then shrinks when V8 sees fit.
    shrink().catch(() => {});
  };
  return (work) => {
    if (!met.has(work)) {
      met.add(work);
      setV8Flags("--opt");
      if (work === "keys") tuneForKeys();
    }
    if (++owed < WORK_PER_SHRINK) return;
    quiet = quiet?.refresh() ?? setTimeout(onQuiet, QUIET_MS).unref();
  };
}
