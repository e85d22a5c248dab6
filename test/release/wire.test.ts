// The messages that released daemons send and have stored. They may only grow.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import protobuf from "protobufjs";
import { expect, test } from "vitest";
import { ROOT } from "../support/build.ts";
import { RELEASE_ROOT } from "./builds.ts";

/** One line for each field and enum value, with all that decides how its bytes are read. */
function linesOf(object: protobuf.ReflectionObject): string[] {
  const { fullName } = object;
  if (object instanceof protobuf.Enum)
    return Object.entries(object.values).map(([name, id]) => `${fullName} ${id} ${name}`);
  const fields = object instanceof protobuf.Type ? object.fieldsArray : [];
  const own = fields.map((field) => {
    const kind =
      field instanceof protobuf.MapField ? `map of ${field.keyType} to` : field.repeated ? "repeated" : "one";
    const type = field.resolvedType?.fullName ?? field.type;
    return `${fullName} ${field.id} ${field.name}: ${kind} ${type}${field.partOf ? ` in ${field.partOf.name}` : ""}`;
  });
  return [...own, ...(object instanceof protobuf.Namespace ? object.nestedArray.flatMap(linesOf) : [])];
}

function wireOf(root: string): string[] {
  const folder = join(root, "proto");
  const files = readdirSync(folder).filter((name) => name.endsWith(".proto"));
  return linesOf(protobuf.loadSync(files.map((name) => join(folder, name))).resolveAll());
}

test("every released field keeps its number, name and type", () => {
  const [released, today] = [wireOf(RELEASE_ROOT), new Set(wireOf(ROOT))];
  expect(released.length).toBeGreaterThan(300);
  expect(released.filter((line) => !today.has(line))).toEqual([]);
});
