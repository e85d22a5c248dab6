// A real controller, whose nodes are played by the test.
import { onTestFinished } from "vitest";
import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import { JobAgent } from "./job-agent.ts";
import { startRawCluster } from "./raw-cluster.ts";
import { until } from "./until.ts";

const { SET } = wire.QueueChange.Action;

export async function site(...flags: string[]) {
  const cluster = await startRawCluster(flags);
  onTestFinished(() => cluster.stop());
  const { admin } = cluster;
  const agentOf = async (profile, fields = {}) => {
    const agent = Object.assign(new JobAgent(await cluster.connect(profile), profile), fields).listen();
    await until(() => agent.report().catch(() => undefined));
    return agent;
  };
  const show = (id: string, user = admin) => user.ask(verbs.jobShow, { id });
  const job = async (id: string) => (await show(id)).job;
  return {
    ...{ cluster, admin, agentOf, show, job },
    n1: await agentOf(await cluster.addNode("n1")),
    submit: async (fields = {}, user = admin) =>
      (await user.ask(verbs.submit, { token: newId(), spec: { line: "true" }, ...fields })).id,
    reaches: (id: string, state: string) => until(async () => (await job(id)).state === state),
    change: (action, ids: string[], signal = 0, user = admin) => user.ask(verbs.jobChange, { action, ids, signal }),
    setQueue(name: string, values: Record<string, string>) {
      const settings = Object.entries(values).map(([key, value]) => ({ key, value }));
      return admin.ask(verbs.queueChange, { action: SET, name, settings });
    },
    async restart() {
      await cluster.controller.kill();
      cluster.controller = await cluster.startController();
    },
  };
}
