import type { wire } from "../../proto/messages.ts";
import { matches } from "../../proto/procfs.ts";
import { type Column, drawList, nodeWidth, withLast } from "./list.ts";
import { formatSpan } from "./processes.ts";
import type { Body, Choices, Readings, Size } from "./state.ts";
import { sized } from "./text.ts";

const idOf = ({ id, count, indices }: wire.Job): string => (count > 1 ? `${id}.[${indices}]` : id);

export function drawJobs({ cursor, filters }: Choices, { jobs, now, limit }: Readings, size: Size): Body {
  const all = typeof jobs === "string" ? [] : jobs.rows;
  const rows = all.filter((job) =>
    matches(filters.jobs, job.id, job.state, job.queue, job.user, job.node, job.name, job.command),
  );
  const age = ({ state, submittedAt, startedAt }: wire.Job): number =>
    now - (state === "pending" || state === "held" ? submittedAt : startedAt);
  const columns: Column<wire.Job>[] = [
    { title: "JOB", width: Math.min(18, Math.max(5, ...rows.map((job) => idOf(job).length))), left: true, cell: idOf },
    {
      title: "STATE",
      width: 9,
      left: true,
      cell: ({ state }) => [[sized(state, 9), state === "running" ? "calm" : "warm"]],
    },
    { title: "QUEUE", width: 8, left: true, cell: (job) => job.queue },
    { title: "USER", width: 8, left: true, cell: (job) => job.user },
    { title: "NODE", width: nodeWidth(rows, size), left: true, tone: "name", cell: (job) => job.node || "-" },
    { title: "TIME", width: 6, cell: (job) => formatSpan(Math.max(0, age(job)) / 1000) },
  ];
  const what = ({ name, command, reason }: wire.Job): string => `${name || command}${reason && ` (${reason})`}`;
  const list = {
    title: typeof jobs !== "string" && jobs.more ? "jobs (only the first)" : "jobs",
    columns: withLast(columns, size, () => ({ title: "NAME", cell: what })),
    rows: rows.slice(0, limit),
    nodeOf: (job: wire.Job) => job.node,
    empty:
      typeof jobs === "string" ? jobs : all.length > 0 ? "No job matches the filter." : "No job is running or waiting.",
  };
  return drawList(list, cursor, size);
}
