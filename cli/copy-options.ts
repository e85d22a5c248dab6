// The operands and options that push and pull share.
import type { Command } from "commander";
import type { Selection } from "../client/targets.ts";
import { addTargetOptions, selectionOf, type TargetFlags } from "./target-options.ts";

export interface CopyFlags extends TargetFlags {
  preserve?: boolean;
  json?: boolean;
}

export function defineCopy(program: Command, name: string): Command {
  return addTargetOptions(program.command(name).argument("[operands...]"))
    .option("-p, --preserve", "keep modes and modification times")
    .option("--json", "print one JSON object per node");
}

/** With --hostfile, TARGETS is left out when there is one operand, or when the first can only be a path. */
export function copyOperands(operands: string[], flags: TargetFlags): { selection: Selection; sources: string[] } {
  const count = flags.hostfile && (operands.length === 1 || /^[.~]|\//.test(operands[0] ?? "")) ? 0 : 1;
  return { selection: selectionOf(operands.slice(0, count), flags), sources: operands.slice(count) };
}
