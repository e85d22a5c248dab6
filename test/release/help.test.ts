// Every command, flag, choice and variable that the release's help texts name.
import { expect, test } from "vitest";
import { tempFolder } from "../support/folder.ts";
import { commandLine, RELEASE, TODAY } from "./builds.ts";

const home = tempFolder();
const HIDDEN = [["keeper"], ["enrol"]];

const helpOf = (executable: string, command: string[]) => commandLine(executable, home).text(...command, "--help");
const matches = (text: string, pattern: RegExp) => Array.from(text.matchAll(pattern), ([, name = ""]) => name);

function subcommandsIn(help: string): string[] {
  if (!/^ {2}help \[command\]/m.test(help)) return [];
  const [listing = ""] = help.split(/^Examples?:/m);
  return matches(listing, /^ {2}([a-z][\w-]*) /gm).filter((name) => name !== "help");
}

/** As in `-x <>`, `--via = bus` and `--lost-after = CTL_LOST_AFTER`: a flag keeps its spellings and its kind of value. */
function optionsIn(help: string): string[] {
  return [...help.matchAll(/^ {2}(-\S+(?: \S+)*)(.*(?:\n {4,}.*)*)/gm)].flatMap(([, term = "", description = ""]) => {
    const flags = matches(term, /(?:^| )(--?[^\s,]+)/g);
    const value = term.includes(" <") ? " <>" : term.includes(" [") ? " []" : "";
    const choices = matches(/choices:(.*?)(?:default:|\))/s.exec(description)?.[1] ?? "", /"([^"]*)"/g);
    const details = [...choices, ...matches(description, /env:\s+(\w+)/g)];
    return flags.flatMap((flag) => [flag + value, ...details.map((detail) => `${flag} = ${detail}`)]);
  });
}

test("the release's commands and flags are all there", { timeout: 300_000 }, async () => {
  const commands: string[][] = [[], ...HIDDEN];
  const released: string[] = [];
  const today = new Set<string>();
  for (const command of commands) {
    const [before, now] = await Promise.all([helpOf(RELEASE, command), helpOf(TODAY, command)]);
    const namesIn = (help: string) =>
      [...subcommandsIn(help), ...optionsIn(help)].map((name) => ["ctl", ...command, name].join(" "));
    released.push(...namesIn(before));
    for (const name of namesIn(now)) today.add(name);
    commands.push(...subcommandsIn(before).map((name) => [...command, name]));
  }
  const samples = [
    "ctl job ls -a",
    "ctl run --via = bus",
    "ctl compat clush -w <>",
    "ctl keeper --idle = CTL_KEEPER_IDLE",
  ];
  expect(released).toEqual(expect.arrayContaining(samples));
  expect(released.filter((name) => !today.has(name))).toEqual([]);
});
