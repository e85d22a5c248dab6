// The runs that the agent serves itself: a job's log, and the built-in benchmark.
import { wire } from "../../proto/messages.ts";
import type { Keeper } from "../keeper/client.ts";
import { frame } from "../keeper/frames.ts";
import type { startProcess } from "../process/start.ts";
import { measureScore } from "../score.ts";
import { DONE, failure, Service } from "../sessions-service.ts";

type Work = (service: Service) => Promise<wire.Ended | undefined>;

async function printScore(service: Service): Promise<wire.Ended> {
  service.print(1, Buffer.from(`${await measureScore()}\n`));
  return DONE;
}

function printLog(keeper: Keeper, { job, attempt, offset, follow }: wire.JobLog, turn: () => Promise<void>): Work {
  return async (service) => {
    await turn();
    const held = await keeper.get(attempt);
    // The controller vouches for the job, and so the attempt must be one of that job's.
    if (held?.kind !== "job" || held.name !== job) return failure(`the node has no log of job ${job}`);
    const print = (piece: wire.LogPiece.$Properties): void =>
      service.print(1, frame(wire.LogPiece.encode(new wire.LogPiece(piece)).finish()));
    const reading = keeper.read(
      attempt,
      { from: offset, follow },
      {
        output: (fd, data) => print({ output: new wire.Output({ fd, data }) }),
        gap: (gap) => print({ gap }),
        done() {
          if (held.state === "lost") print({ isUnfinished: true });
          service.end(DONE);
        },
        failed: (error) => service.end(failure(error)),
      },
    );
    service.follow(reading);
    return undefined;
  };
}

/** Undefined for any other dispatch. `settled` resolves once the orders so far for an attempt have been obeyed. */
export function jobServiceFor(
  { spec }: wire.Dispatch,
  keeper: Keeper,
  settled: (attempt: string) => Promise<void>,
): typeof startProcess | undefined {
  const log = spec?.jobLog && new wire.JobLog(spec.jobLog);
  if (!log && !spec?.benchmark) return undefined;
  return async (_, { mayStart }, observer) => {
    // The observer may be called only once its run has been constructed.
    await Promise.resolve();
    if (mayStart?.() === false) return void observer.ended(new wire.Ended({ how: wire.Ended.How.DECLINED }));
    return new Service(observer).begin(log ? printLog(keeper, log, () => settled(log.attempt)) : printScore);
  };
}
