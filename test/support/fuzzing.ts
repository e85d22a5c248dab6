// Random inputs for the fuzz tests. FUZZ_SEED and FUZZ_SCALE make a run a different and a longer one.
import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import protobuf from "protobufjs";

export const seeded = (runs: number) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: runs * Number(process.env.FUZZ_SCALE ?? 1),
});

/** Inputs with a few bytes overwritten, dropped or doubled, or with none. */
export function mutated(inputs: fc.Arbitrary<Uint8Array>): fc.Arbitrary<Buffer> {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.nat(255)), { minLength: 1, maxLength: 3 });
  return fc.tuple(inputs, fc.oneof({ arbitrary: fc.constant([]), weight: 2 }, edits)).map(([input, changes]) => {
    let bytes = Buffer.from(input);
    for (const [place, kind, byte] of changes) {
      const at = place % (bytes.length + 1);
      const middle = [Buffer.of(byte), Buffer.alloc(0), Buffer.alloc(2, bytes[at] ?? 0)][kind];
      bytes = Buffer.concat([bytes.subarray(0, at), middle, bytes.subarray(at + 1)]);
    }
    return bytes;
  });
}

export const ODD_WORDS = [
  "",
  " ",
  "__proto__",
  "constructor",
  "toString",
  "\0",
  "\n",
  "\x1b[2J",
  "é😀",
  "-1",
  "NaN",
  "1e999",
];

const folder = fileURLToPath(new URL("../../proto/", import.meta.url));
const schema = protobuf.loadSync(readdirSync(folder).flatMap((file) => (file.endsWith(".proto") ? folder + file : [])));
schema.resolveAll();

const SCALARS: Record<string, fc.Arbitrary<unknown>> = {
  bool: fc.boolean(),
  bytes: fc.uint8Array({ maxLength: 40 }),
  string: fc.constantFrom(...ODD_WORDS, "*", ">", "a.b", "n1", "N2", "n[1-2]", "@g", "1", "2.1", "x".repeat(5000)),
  double: fc.constantFrom(0, 1, -1, 0.5, 1000, 2 ** 31, 2 ** 53, 1e308, Number.NaN, Infinity, -Infinity),
  sint32: fc.constantFrom(0, 1, -1, 19, 2 ** 31 - 1, -(2 ** 31)),
  uint32: fc.constantFrom(0, 1, 2, 3, 100, 65_536, 2 ** 31, 2 ** 32 - 1),
  uint64: fc.constantFrom(0, 1, 2, 3, 2 ** 32, 2 ** 53, 2 ** 63),
};

/** Values that get past the first checks, by the field's name or `Message.field`. */
export type Likely = Record<string, fc.Arbitrary<unknown>>;

/** The fields of a wire message: each likely, odd or missing. */
export function fieldsOf(name: string, likely: Likely = {}): fc.Arbitrary<Record<string, unknown>> {
  const fields = schema.lookupType(`ctl.${name}`).fieldsArray.map((field) => {
    const { resolvedType: inner, type } = field;
    const one = inner ? (inner instanceof protobuf.Enum ? fc.nat(8) : fieldsOf(inner.name, likely)) : SCALARS[type];
    const list = fc.array(one, { maxLength: 3 });
    const map = fc.array(fc.tuple(SCALARS.string, one), { maxLength: 3 }).map(Object.fromEntries);
    const odd = field.map ? map : field.repeated ? list : one;
    const usual = likely[`${name}.${field.name}`] ?? likely[field.name] ?? fc.constant(undefined);
    const weight = inner && !(field.name in likely) ? 1 : 6;
    return [field.name, fc.oneof({ arbitrary: usual, weight }, { arbitrary: odd, weight: 1 })];
  });
  return fc.record(Object.fromEntries(fields));
}
