// The controller's CPU time for one job, with 10,000 different jobs waiting against 1,000.
import { type Client, connect } from "../client/client.ts";
import { changeJobs } from "../client/jobs/change.ts";
import { verbs } from "../proto/api.ts";
import { wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { nodesTo, startCluster } from "./cluster.ts";
import { type Series, timesAsLong } from "./figure.ts";
import { costOf } from "./meter.ts";
import type { Benchmark } from "./runner.ts";

const NODES = 4;
const AT_ONCE = 100;
const ROUNDS = 3;
const JOBS_PER_ROUND = 60;

type Asked = Pick<wire.Submission.$Properties, "after" | "hold"> & wire.JobDemand.$Properties;

/** What the nth waiting job asks for. `held` is the id of an array that never starts. */
const DIFFERENCES: Record<string, (n: number, held: string) => Asked> = {
  "`--mem`": (n) => ({ needs: { memory: 2 ** 20 + n } }),
  "`--priority`, `--prefer` and `--cpus`": (n) => ({
    priority: (n % 2001) - 1000,
    prefer: `n${1 + (n % NODES)}`,
    needs: { cpus: 1 - (n % 7) / 10 },
  }),
  targets: (n) => ({ targets: `n${1 + (n % NODES)},spare${n}` }),
  "`--after`": (n, held) => ({ after: [`${held}.${n}`] }),
};

async function submit(client: Client, argv: string[], { after, hold, ...demand }: Asked, last = 0): Promise<string> {
  const array = last > 0 ? [new wire.IndexRange({ last })] : [];
  const submission = new wire.Submission({
    token: newId(),
    spec: new wire.Spec({ argv }),
    demand: new wire.JobDemand(demand),
    after,
    hold,
    array,
  });
  return (await client.ask(verbs.submit, submission)).id;
}

export const deepQueue: Benchmark = {
  title: "the controller's time to take, start and end a job, while 1,000 or 10,000 different jobs wait for a slot",
  needs: [],
  async measure(defer) {
    const { ctl, home, parts } = await startCluster(nodesTo(NODES).join(), defer);
    const client = await connect({ home });
    defer(() => client.close());
    await ctl("queue", "set", "wait", "maxexec=1");
    for (let n = 0; n < NODES; n++) await submit(client, ["sleep", "3600"], {});
    const held = await submit(client, ["true"], { hold: true }, 9999);
    const figures = [];
    for (const [name, askedOf] of Object.entries(DIFFERENCES)) {
      const waiting: string[] = [];
      const costAt = async (depth: number): Promise<Series> => {
        while (waiting.length < depth) {
          const next = Array.from({ length: AT_ONCE }, (_, at) => askedOf(waiting.length + at, held));
          waiting.push(...(await Promise.all(next.map((asked) => submit(client, ["true"], asked)))));
        }
        const samples: number[] = [];
        for (let round = 0; round < ROUNDS; round++) {
          const { controller } = await costOf(await parts(), async () => {
            for (let done = 0; done < JOBS_PER_ROUND; done++) {
              const ids = [await submit(client, ["true"], { queue: "now", priority: -1000 })];
              while (!(await client.ask(verbs.jobWait, new wire.JobWait({ ids, patienceMs: 1000 }))).done);
            }
          });
          samples.push(controller / JOBS_PER_ROUND);
        }
        return { name: `${depth} waiting`, unit: "ms of CPU", samples };
      };
      const shallow = await costAt(1000);
      figures.push(timesAsLong(`a job, with 10,000 waiting that differ in ${name}`, await costAt(10_000), shallow, 2));
      await changeJobs(client, waiting, "cancel");
    }
    return figures;
  },
};
