import { MAX_FILTER } from "../../proto/watch.ts";
import { type Body, type Choices, filterKind } from "./state.ts";

/** Where the cursor can go in the frame that the user sees. */
export type Reachable = Pick<Body, "places" | "stride" | "selected"> & { page: number };

const ESCAPE = "\x1b";
const SEQUENCES: Record<string, string> = {
  A: "Up",
  B: "Down",
  C: "Right",
  D: "Left",
  H: "Home",
  F: "End",
  "1~": "Home",
  "4~": "End",
  "5~": "PageUp",
  "6~": "PageDown",
};
const CONTROLS: Record<string, string> = {
  "\r": "Enter",
  "\n": "Enter",
  [ESCAPE]: "Escape",
  "\x7f": "Erase",
  "\b": "Erase",
};
const KEY = new RegExp(`${ESCAPE}(?:\\[[0-?]*[@-~]|O[A-Z])|.`, "gsu");

const VIEWS: Record<string, Partial<Choices>> = {
  p: { view: "processes", processOrder: "cpu" },
  m: { view: "processes", processOrder: "memory" },
  l: { view: "load", loadOrder: "name" },
  v: { view: "load", loadOrder: "load" },
  a: { view: "load", loadOrder: "active" },
  i: { view: "load", loadOrder: "inactive" },
  r: { view: "load", loadOrder: "cache" },
  f: { view: "load", loadOrder: "free" },
  s: { view: "load", loadOrder: "swap" },
  h: { view: "heat" },
  j: { view: "jobs" },
};
const NEXT_HEAT = { CPU: "memory", memory: "load", load: "CPU" } as const;

/** Each key is a character, or a name such as `Up`. */
export function keysOf(typed: string): string[] {
  return (typed.match(KEY) ?? []).flatMap((key) =>
    key.length > 2 ? (SEQUENCES[key.slice(2)] ?? []) : (CONTROLS[key] ?? key),
  );
}

function withFilter(choices: Choices, filter: string): Choices {
  return { ...choices, typing: undefined, cursor: 0, filters: { ...choices.filters, [filterKind(choices)]: filter } };
}

function type(choices: Choices, typing: string, key: string): Choices {
  if (key === "Enter") return withFilter(choices, typing);
  if (key === "Escape") return { ...choices, typing: undefined };
  if (key === "Erase") return { ...choices, typing: [...typing].slice(0, -1).join("") };
  if (key === "\x15") return { ...choices, typing: "" };
  const isText = [...key].length === 1 && key >= " " && typing.length + key.length <= MAX_FILTER;
  return isText ? { ...choices, typing: typing + key } : choices;
}

function move(choices: Choices, key: string, { places, stride, page }: Reachable): Choices {
  const steps: Record<string, number> = {
    Left: -1,
    Right: 1,
    Up: -stride,
    Down: stride,
    PageUp: -stride * page,
    PageDown: stride * page,
    Home: -places,
    End: places,
  };
  const within = (cursor: number): number => Math.max(0, Math.min(places - 1, cursor));
  return { ...choices, cursor: within(within(choices.cursor) + (steps[key] ?? 0)) };
}

export function press(choices: Choices, key: string, reachable: Reachable): Choices | "quit" {
  const { typing, opened, help, view, heat, cursor } = choices;
  if (typing !== undefined) return type(choices, typing, key);
  if (key === "q") return "quit";
  const chosen = VIEWS[key];
  if (chosen) {
    const staysOpen = chosen.view === "processes" && opened;
    const turned = key === "h" && view === "heat" && !opened && !help ? NEXT_HEAT[heat] : heat;
    const next = { ...choices, ...chosen, help: false, heat: turned, cursor: turned === heat ? 0 : cursor };
    return staysOpen ? { ...next, view } : { ...next, opened: undefined };
  }
  if (help || key === "?") return { ...choices, help: !help };
  if (key === "/") return { ...choices, typing: "" };
  if (key === "Escape")
    return opened ? { ...choices, opened: undefined, cursor: opened.cursorBefore } : withFilter(choices, "");
  if (key === "Enter" && !opened && reachable.selected) {
    return { ...choices, opened: { node: reachable.selected, cursorBefore: cursor }, cursor: 0 };
  }
  return move(choices, key, reachable);
}
