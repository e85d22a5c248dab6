import { connect } from "../client/client.ts";
import { submitJob } from "../client/jobs/submit.ts";
import { startCluster } from "./cluster.ts";
import { describe, type Series, timesAsLong } from "./figure.ts";
import type { Benchmark } from "./runner.ts";

const ARRAYS = 95;
const ELEMENTS = 1000;
const SINGLES = 5000;
const AT_ONCE = 100;
const ROUNDS = 5;

export const backlog: Benchmark = {
  title: "submit and list with 100,000 jobs pending: 5,000 separate ones, and 95 arrays of 1,000",
  needs: [],
  async measure(defer) {
    const { ctl, contender } = await startCluster("n1", defer);
    await ctl("node", "drain", "n1");
    const timed = async (title: string, ...args: string[]): Promise<Series> => {
      const times: number[] = [];
      for (let round = 0; round < ROUNDS; round++) {
        const began = performance.now();
        await ctl(...args);
        times.push(performance.now() - began);
      }
      console.log(describe(`${title}, ms`, times));
      return { name: title, unit: "ms", samples: times };
    };
    const shallow = await timed("submit, empty queue", "submit", "--", "true");
    const client = await connect({ home: contender([], []).env?.CTL_HOME });
    defer(() => client.close());
    const began = performance.now();
    for (let done = 0; done < SINGLES; done += AT_ONCE) {
      await Promise.all(Array.from({ length: AT_ONCE }, () => submitJob(client, "true")));
    }
    console.log(describe("library submits a second", [(SINGLES * 1000) / (performance.now() - began)]));
    await Promise.all(Array.from({ length: ARRAYS }, () => submitJob(client, "true", { array: `1-${ELEMENTS}` })));
    const deep = await timed("submit, full queue", "submit", "--", "true");
    await timed("job ls --state running", "job", "ls", "--state", "running");
    await timed("job ls, 5,000 rows", "job", "ls");
    return [timesAsLong("`ctl submit` with 100,000 jobs pending", deep, shallow, 2)];
  },
};
