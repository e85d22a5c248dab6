import { type Command, InvalidArgumentError } from "commander";
import { devDown, devStart } from "../../deploy/dev/control.ts";
import type { DevContext } from "../../deploy/dev/launch.ts";
import { devStatus } from "../../deploy/dev/status.ts";
import { devUp, type UpOptions } from "../../deploy/dev/up.ts";
import { NodeSet } from "../../nodeset/index.ts";
import { CtlError, UsageError } from "../../proto/errors.ts";
import { homeFolder } from "../../proto/home.ts";

interface UpFlags {
  group?: UpOptions["groups"];
  controllers?: number;
  brokers?: number;
  json?: boolean;
}

// Each node is a process of tens of megabytes.
const MAX_NODES = 1024;
const MAX_CONTROLLERS = 9;

const EXAMPLES = `
Examples:
  export CTL_HOME=$(mktemp -d)
  ctl dev up 'oss[1-4],mds1' --group 'oss=oss[1-4]'
  ctl run @oss -b -- uname -r
  ctl dev up 'n[1-4]' --brokers 3 --controllers 2    in a new CTL_HOME
  ctl dev status                 shows the pids: kill one to see what happens
  ctl dev start oss2             starts it again
  ctl dev down                   a later \`ctl dev up\` resumes the stored state`;

function parseCount(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_CONTROLLERS) return Number(text);
  throw new InvalidArgumentError(`Give a number from 1 to ${MAX_CONTROLLERS}.`);
}

function collectGroup(text: string, groups: UpOptions["groups"] = []): UpOptions["groups"] {
  const [, name, nodes] = /^@?([^=]+)=(.+)$/s.exec(text) ?? [];
  if (name && nodes) return [...groups, { name, nodes }];
  throw new InvalidArgumentError("Write it as NAME=NODES, such as 'oss=oss[1-4]'.");
}

function expand(text: string): string[] {
  const nodes = NodeSet.parse(text);
  if (nodes.size === 0) throw new UsageError(`the node set ${JSON.stringify(text)} is empty`);
  if (nodes.size > MAX_NODES) throw new UsageError(`a dev cluster has at most ${MAX_NODES} nodes, not ${nodes.size}`);
  return [...nodes];
}

function newContext(): DevContext {
  const interruption = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.once(signal, () => interruption.abort(new CtlError(`interrupted by ${signal}`)));
  }
  return {
    home: homeFolder(),
    executable: process.argv[1] ?? "",
    report: (line) => console.error(`ctl: ${line}`),
    signal: interruption.signal,
  };
}

async function status({ json }: { json?: boolean }): Promise<void> {
  const daemons = await devStatus(homeFolder());
  if (json) return console.log(daemons.map((daemon) => JSON.stringify(daemon)).join("\n"));
  const width = Math.max(...daemons.map(({ name }) => name.length));
  const print = (kind: string, name: string, pid: string, state: string): void =>
    console.log(`${kind.padEnd(10)}  ${name.padEnd(width)}  ${pid.padEnd(7)}  ${state}`);
  print("KIND", "NAME", "PID", "STATE");
  for (const { kind, name, pid, leader } of daemons) {
    print(kind, name, String(pid ?? "-"), pid === null ? "stopped" : leader ? "running, leader" : "running");
  }
}

async function up(text: string | undefined, { group = [], controllers, brokers, json }: UpFlags): Promise<void> {
  if (brokers && brokers !== 1 && brokers !== 3) throw new UsageError(`--brokers is 1 or 3, not ${brokers}`);
  const context = newContext();
  const { nodes } = await devUp(context, {
    nodes: text === undefined ? [] : expand(text),
    groups: group,
    controllers,
    brokers,
  });
  if (json) return status({ json });
  const count = nodes.length === 1 ? "1 node" : `${nodes.length} nodes`;
  console.error(`The dev cluster in ${context.home} is up, with ${count}. \`ctl dev down\` stops it.`);
}

export function define(program: Command): void {
  const dev = program
    .command("dev")
    .description("run a whole cluster on this machine, to try things on")
    .addHelpText("afterAll", EXAMPLES);
  dev
    .command("up")
    .description("start a broker, a controller and an agent for each node, and wait until all are ready")
    .argument("[nodes]", "a node set of made-up names; added to the stored ones")
    .option("--group <name=nodes>", "define a group (repeatable)", collectGroup)
    .option("--controllers <n>", "how many controllers; one leads and the others stand by", parseCount)
    .option("--brokers <n>", "1, or 3 that each hold a copy of the state", parseCount)
    .option("--json", "print the daemons as JSON Lines")
    .action(up);
  dev
    .command("status")
    .description("list the daemons and their pids")
    .option("--json", "print JSON Lines")
    .action(status);
  dev
    .command("start")
    .description("start a daemon again, and wait until it is ready")
    .argument("<name>", "broker1, controller1 or a node's name")
    .action((name: string) => devStart(newContext(), name));
  dev
    .command("down")
    .description("stop all daemons, and keep the state")
    .action(() => devDown(newContext()));
}
