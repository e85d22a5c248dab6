// A node's handling of jobs, with a real keeper, whose controller is played by the test.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { Attempts } from "../../agent/jobs/attempts.ts";
import { stopKeeper } from "../../agent/keeper/stop.ts";
import { wire } from "../../proto/messages.ts";
import { CTL, tempFolder, until } from "./cluster.ts";

export const log = pino({ level: "silent" });
// The keeper is started from the running executable.
process.argv[1] = CTL;

export async function node(folder = tempFolder()) {
  const stateDir = join(folder, "state");
  const heard: wire.JobNews[] = [];
  const controller = { up: true, refused: 0 };
  const send = async (news) => {
    if (controller.up) return heard.push(news);
    controller.refused++;
    throw new Error("no controller");
  };
  const attempts = new Attempts({ node: "n1", stateDir, log, isBefore: (deadline) => deadline > 0, send });
  onTestFinished(() => stopKeeper(stateDir));
  attempts.tellAll();
  const { store } = await until(() => heard[0]);
  const order = (attempt, fields) => attempts.obey(new wire.AttemptOrder({ attempt, ...fields }));
  const start = (attempt, line, fields = {}) =>
    order(attempt, { start: { job: "1", user: "ann", spec: { line, cwd: folder }, deadline: 1, store, ...fields } });
  /** The members note their ids in `ran`. */
  const batch = (ids, fields = {}, waitMs = 100_000) => {
    const spec = { line: "echo $ID | tee -a ran", cwd: folder };
    const members = ids.map((id) => new wire.BatchMember({ attempt: id, job: id, env: [`ID=${id}`] }));
    const shared = new wire.AttemptStart({ user: "ann", spec, deadline: 1, store, line: "L", ...fields });
    order("", { batch: new wire.AttemptBatch({ shared, members, waitMs }) });
    return attempts.settled(ids[0]);
  };
  const newsOf = (id, wanted) =>
    until(() =>
      heard.flatMap((news) => news.attempts).find(({ attempt, state }) => attempt === id && state === wanted),
    );
  return { folder, stateDir, store, heard, controller, attempts, order, start, batch, newsOf };
}

const GATED = "echo $PPID >new; mv new keeper; until test -e go; do sleep 0.01; done";

/** A node on which job `a` of line L runs until `open` is called. */
export async function gatedNode(folder?: string) {
  const parts = await node(folder);
  const file = (name) => join(parts.folder, name);
  parts.start("a", GATED, { line: "L" });
  await until(() => existsSync(file("keeper")));
  const read = (name) => (existsSync(file(name)) ? readFileSync(file(name), "utf8") : "");
  return {
    ...parts,
    keeper: Number(read("keeper")),
    ran: () => read("ran"),
    open: () => writeFileSync(file("go"), ""),
  };
}
