import { hostname } from "node:os";
import { type Command, Option } from "commander";
import { UsageError } from "../../proto/errors.ts";
import { homeFolder } from "../../proto/home.ts";
import { type EndpointFlags, endpointOf } from "../../proto/http-endpoint.ts";
import { parseCount, parseDuration, parseSize } from "../../proto/quantities.ts";
import { addMetricsOptions } from "../metrics-flags.ts";

const EXAMPLES = `
The first controller leads. Any others stand by, and one takes over when the leader is gone.
The oldest audit records are dropped as soon as one of the three limits is passed.

Examples:
  CTL_HOME=/etc/ctl ctl controller
  ctl controller --metrics 9464
  ctl controller --name head2 --audit-age 365d --audit-size 256M
  ctl controller --smtp smtp://localhost:25 --mail-from jobs@example.org
  CTL_SMTP_URL=smtps://USER:PASSWORD@mail.example.org ctl controller    # keeps the password out of ps`;

interface Flags extends EndpointFlags {
  name: string;
  auditRecords: number;
  auditSize: number;
  auditAge: number;
  snapshotEvery: number;
  lostAfter: number;
  jobHistory: number;
  jobHistoryAge: number;
  smtp?: string;
  sendmail: string;
  mailFrom?: string;
  startEmpty?: boolean;
}

function limit(flag: string, value: string, help: string, parse: (text: string) => number, usual: string): Option {
  const parsePositive = (text: string): number => {
    const amount = parse(text);
    if (amount === 0) throw new UsageError(`--${flag} must be more than 0`);
    return amount;
  };
  return new Option(`--${flag} <${value}>`, help)
    .env(`CTL_${flag.toUpperCase().replaceAll("-", "_")}`)
    .argParser(parsePositive)
    .default(parse(usual), usual);
}

export function define(program: Command): void {
  const command = program
    .command("controller")
    .description("run the controller, in the foreground")
    .option("--name <name>", "this controller's name in logs and status", hostname())
    .addOption(limit("audit-records", "count", "keep at most this many audit records", parseCount, "100000"))
    .addOption(limit("audit-size", "size", "keep at most this much audit log", parseSize, "64M"))
    .addOption(limit("audit-age", "duration", "keep audit records this long", parseDuration, "90d"))
    .addOption(limit("lost-after", "duration", "a node that is away this long loses its jobs", parseDuration, "60s"))
    .addOption(limit("job-history", "count", "remember at most this many ended jobs", parseCount, "100000"))
    .addOption(limit("job-history-age", "duration", "remember ended jobs this long", parseDuration, "30d"))
    .addOption(limit("snapshot-every", "count", "compact the stored state after this many writes", parseCount, "10000"))
    .addOption(new Option("--smtp <url>", "send mail about jobs through this server, not sendmail").env("CTL_SMTP_URL"))
    .addOption(
      new Option("--sendmail <program>", "the program that sends mail")
        .env("CTL_SENDMAIL")
        .default("/usr/sbin/sendmail"),
    )
    .addOption(
      new Option("--mail-from <address>", "the sender of that mail (default: ctl@HOSTNAME)").env("CTL_MAIL_FROM"),
    )
    .option("--start-empty", "if the stored state is lost, begin again with no nodes, users or jobs")
    .addHelpText("after", EXAMPLES)
    .action(
      async ({ name, auditRecords, auditSize, auditAge, snapshotEvery, smtp, sendmail, mailFrom, ...flags }: Flags) => {
        const endpoint = endpointOf(flags);
        const { runController } = await import("../../controller/index.ts");
        const retention = { records: auditRecords, bytes: auditSize, ageMs: auditAge };
        await runController(
          {
            folder: homeFolder(),
            name,
            retention,
            snapshotEvery,
            startEmpty: flags.startEmpty,
            jobs: { lostAfterMs: flags.lostAfter, historyJobs: flags.jobHistory, historyAgeMs: flags.jobHistoryAge },
            mail: { smtp, sendmail, from: mailFrom },
          },
          endpoint,
        );
      },
    );
  addMetricsOptions(command, "/metrics, /healthz, /readyz, /sd and every node's metrics");
}
