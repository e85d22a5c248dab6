import type { Command } from "commander";
import type { Finding } from "../../deploy/doctor/finding.ts";
import { fold } from "../../nodeset/index.ts";
import { homeFolder } from "../../proto/home.ts";
import { printable, toJson } from "../output/printable.ts";

const EXAMPLES = `
It changes nothing. It exits with 1 if it finds a fault, and with 0 if there are only warnings.

Examples:
  ctl doctor
  CTL_HOME=/etc/ctl ctl doctor                          on a node whose agent does not connect
  ctl doctor --json | jq 'select(.level != "ok")'`;

function show({ check, level, message, fix, nodes }: Finding, json: boolean): void {
  const folded = nodes ? fold(nodes) : null;
  const line = `${level.padEnd(9)}${check.padEnd(12)}${printable(folded ? `${folded}: ${message}` : message)}`;
  console.log(json ? toJson({ check, level, message, nodes: folded, fix: fix ?? null }) : line);
  if (fix && !json) console.log(`${"".padEnd(21)}fix: ${printable(fix)}`);
}

async function doctor({ json = false }: { json?: boolean }): Promise<void> {
  const { examine } = await import("../../deploy/doctor/index.ts");
  const counts = { ok: 0, warning: 0, fault: 0 };
  // A reader that has left, such as `head`, does not change the verdict.
  process.stdout.on("error", () => {});
  await examine(homeFolder(), (...findings) => {
    for (const finding of findings) {
      counts[finding.level]++;
      show(finding, json);
    }
  });
  const count = (level: "warning" | "fault"): string => `${counts[level]} ${level}${counts[level] === 1 ? "" : "s"}`;
  // A name lookup that never returns would keep the process alive.
  process.stdout.write(json ? "" : `\n${count("fault")}, ${count("warning")}\n`, () => {
    process.exit(counts.fault > 0 ? 1 : 0);
  });
}

export function define(program: Command): void {
  program
    .command("doctor")
    .description("check the cluster, and say how to fix what is wrong")
    .option("--json", "print JSON Lines")
    .addHelpText("after", EXAMPLES)
    .action(doctor);
}
