// What may come next on a command line, by commander's own definitions.
import type { Command, Option } from "commander";
import { groupNames, nodeSets } from "./names.ts";

export interface Candidate {
  word: string;
  description?: string;
}

type Source = (typed: string) => Promise<string[]>;

/** By a value's name in the usage line, or by `COMMAND NAME` where that name means different things. */
const SOURCES: Record<string, Source> = {
  TARGETS: nodeSets,
  NODES: nodeSets,
  NODE: nodeSets,
  "group NAME": groupNames,
  "nodeset ARGS": nodeSets,
};

// Anything else could mean something to a shell, or to the terminal.
const PLAIN = /^[\p{L}\p{N}_@.:+,=/-]*$/u;

const plain = (words: readonly string[]): Candidate[] => words.map((word) => ({ word }));

async function valuesOf(command: Command, name: string, typed: string): Promise<Candidate[]> {
  const key = name.toUpperCase();
  const family = (command.parent?.parent ? command.parent : command).name();
  // An inventory that cannot be read is reported when the line is run.
  return plain((await (SOURCES[`${family} ${key}`] ?? SOURCES[key])?.(typed).catch(() => [])) ?? []);
}

async function optionValues(command: Command, option: Option, typed: string): Promise<Candidate[]> {
  if (option.argChoices) return plain(option.argChoices);
  return valuesOf(command, /[<[](\w+)[>\].]/.exec(option.flags)?.[1] ?? "", typed);
}

async function operandValues(command: Command, operands: readonly string[], typed: string): Promise<Candidate[]> {
  if (command.name() === "helper") return plain((await import("../helper/listing.ts")).nextWords(operands));
  const position = operands.length;
  const choices = command.registeredArguments[position]?.argChoices;
  if (choices) return plain(choices);
  const usage = command.usage().replace("[options]", "");
  const names = (usage.split(/ \[?--/)[0] ?? "").match(/[\w=]+(\.\.\.)?/g) ?? [];
  const name = names[position] ?? names.find((last) => last.endsWith("...")) ?? "";
  return valuesOf(command, name.replace("...", ""), typed);
}

function optionOf({ options }: Command, word: string): Option | undefined {
  const find = (flag: string): Option | undefined =>
    options.find(({ short, long, required }) => required && (short === flag || long === flag));
  if (word.startsWith("--")) return find(word);
  // In `-bx`, only a last letter takes the next word.
  const letters = [...word.slice(1)].map((letter) => find(`-${letter}`));
  return letters.slice(0, -1).some(Boolean) ? undefined : letters.at(-1);
}

async function everything(program: Command, before: readonly string[], typed: string): Promise<Candidate[]> {
  let command = program;
  const operands: string[] = [];
  let waiting: Option | undefined;
  for (const word of before) {
    const inner = command.commands.find((known) => known.name() === word || known.aliases().includes(word));
    if (waiting) waiting = undefined;
    else if (word === "--") return [];
    else if (word.startsWith("-")) waiting = optionOf(command, word);
    else if (inner && operands.length === 0) command = inner;
    else if (word !== "help" || command.commands.length === 0) operands.push(word);
  }
  if (waiting) return optionValues(command, waiting, typed);
  const [, flag, value = ""] = /^(--[^=]+)=(.*)$/s.exec(typed) ?? [];
  if (flag) {
    const option = optionOf(command, flag);
    const values = option ? await optionValues(command, option, value) : [];
    return values.map(({ word }) => ({ word: `${flag}=${word}` }));
  }
  const help = command.createHelp();
  if (typed.startsWith("-")) {
    return help
      .visibleOptions(command)
      .map(({ long, short, description }) => ({ word: long ?? short ?? "", description }));
  }
  if (command.commands.length === 0 || operands.length > 0) return operandValues(command, operands, typed);
  return help.visibleCommands(command).map((inner) => ({ word: inner.name(), description: inner.description() }));
}

/** `before` has the whole words after `ctl`, and `typed` the start of the next. */
export async function candidates(program: Command, before: readonly string[], typed: string): Promise<Candidate[]> {
  const all = await everything(program, before, typed);
  return all.filter(({ word }) => word.startsWith(typed) && PLAIN.test(word.slice(typed.length)));
}
