import type { Command } from "commander";
import { changeJobs, type JobAction } from "../../client/jobs/change.ts";
import { JOB_STATES, type JobState } from "../../client/jobs/records.ts";
import { UsageError } from "../../proto/errors.ts";
import { withClient } from "../connected.ts";
import { collectList } from "../jobs/list-option.ts";
import { printJob, printJobs } from "../jobs/listing.ts";
import { printLog } from "../jobs/logs.ts";
import { printNotices } from "../jobs/notices.ts";
import { awaitJobs } from "../jobs/progress.ts";

interface ListFlags {
  all?: boolean;
  user?: string;
  queue?: string;
  state?: string[];
  nodes?: string;
  json?: boolean;
}

const IDS = "job ids; an array's id means all its elements";

const CHANGES = [
  { action: "cancel", description: "end jobs and all that they started, or take them off the queue" },
  { action: "hold", description: "keep pending jobs from starting" },
  { action: "release", description: "let held jobs start" },
] as const;

const examples = (...lines: string[]): string => `\nExamples:\n${lines.map((line) => `  ctl job ${line}`).join("\n")}`;

function stateOf(text: string): JobState {
  const state = JOB_STATES.find((known) => known === text.toLowerCase());
  if (!state) throw new UsageError(`${JSON.stringify(text)} is not a state; these are: ${JOB_STATES.join(", ")}`);
  return state;
}

async function list(ids: string[] | undefined, { state, json, ...filter }: ListFlags): Promise<void> {
  const empty = (["user", "queue", "nodes"] as const).filter((flag) => filter[flag] === "");
  await printNotices(empty.map((flag) => `--${flag} is empty, so it leaves no job out`));
  return withClient((client) => printJobs(client, { ...filter, ids, states: state?.map(stateOf) }, json));
}

async function change(ids: string[], action: JobAction): Promise<void> {
  const { unchanged } = await withClient((client) => changeJobs(client, ids, action));
  await printNotices(unchanged);
  // A job that had ended already is as whoever cancels it wants it.
  if (unchanged.length > 0 && action !== "cancel") process.exitCode = 1;
}

/** The signal is an option, or else the one operand that is not an id. */
function signal(operands: string[], flags: { signal?: string }): Promise<void> {
  const names = [...operands.filter((word) => /^[a-z]/i.test(word)), ...(flags.signal ? [flags.signal] : [])];
  const ids = operands.filter((word) => !names.includes(word));
  if (!names[0] || names.length > 1 || ids.length === 0) {
    throw new UsageError("name jobs and one signal, as in `ctl job signal 12 USR1`; a signal's number goes after -s");
  }
  return change(ids, { signal: names[0] });
}

export function define(program: Command): void {
  const job = program
    .command("job")
    .description("list, follow and steer the jobs of `ctl submit`")
    .addHelpText("after", examples("ls", "logs 12 -f", "wait 12 13", "cancel 12.7"));
  job
    .command("ls")
    .description("show the jobs that have not ended")
    .argument("[ID...]", "only these, ended or not", collectList)
    .option("-a, --all", "ended jobs too")
    .option("--user <name>", "only this user's")
    .option("-q, --queue <name>", "only this queue's")
    .option("--state <states>", `only these: ${JOB_STATES.join(", ")}`, collectList)
    .option("--nodes <nodes>", "only those placed on these nodes")
    .option("--json", "print one JSON object per job, and per element of an array")
    .addHelpText("after", examples("ls", "ls 12 --state failed,timeout", "ls --all --json"))
    .action(list);
  job
    .command("show")
    .description("show all about one job, and why it waits")
    .argument("<ID>", "a job, an array, or an element as ID.INDEX")
    .option("--json", "print one JSON object")
    .addHelpText("after", examples("show 12", "show 12.7 --json"))
    .action((id: string, { json }: { json?: boolean }) => withClient((client) => printJob(client, id, json)));
  job
    .command("logs")
    .description("print a job's standard output and standard error, each on its own stream")
    .argument("<ID>", "a job, or an element as ID.INDEX")
    .option("-f, --follow", "wait for the job to start, and go on until it has ended")
    .addHelpText("after", examples("logs 12", "logs 12.7 -f 2>&1 | less"))
    .action((id: string, { follow }: { follow?: boolean }) => withClient((client) => printLog(client, id, follow)));
  job
    .command("wait")
    .description("wait until jobs have ended, and exit with the largest of their statuses")
    .argument("<ID...>", IDS, collectList)
    .option("--json", "then print one JSON object per job")
    .addHelpText("after", examples("wait 12 13 && echo both succeeded"))
    .action((ids: string[], { json }: { json?: boolean }) => withClient((client) => awaitJobs(client, ids, json)));
  for (const { action, description } of CHANGES) {
    job
      .command(action)
      .description(description)
      .argument("<ID...>", IDS, collectList)
      .addHelpText("after", examples(`${action} 12`, `${action} 13.7 13.9`))
      .action((ids: string[]) => change(ids, action));
  }
  job
    .command("signal")
    .description("send a signal to running jobs; STOP suspends them, and CONT resumes them")
    .usage("ID... SIGNAL")
    .argument("<operands...>", `${IDS}; and the signal's name`, collectList)
    .option("-s, --signal <signal>", "the signal, by name or number")
    .addHelpText("after", examples("signal 12 USR1", "signal -s 15 12 13"))
    .action(signal);
}
