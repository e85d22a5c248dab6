const [RETURN, NEWLINE, TILDE, DOT] = Buffer.from("\r\n~.");

/** Passes input on until `~.` begins a line; then calls `onEscape` and ends. `~~` there stands for one `~`. */
export async function* untilEscape(input: AsyncIterable<Uint8Array>, onEscape: () => void): AsyncGenerator<Uint8Array> {
  let state: "line start" | "tilde" | "within" = "line start";
  for await (const chunk of input) {
    const kept: number[] = [];
    for (const byte of chunk) {
      if (state === "line start" && byte === TILDE) {
        state = "tilde";
        continue;
      }
      if (state === "tilde" && byte === DOT) {
        if (kept.length > 0) yield Buffer.from(kept);
        return onEscape();
      }
      if (state === "tilde" && byte !== TILDE) kept.push(...Buffer.from("~"));
      kept.push(byte);
      state = byte === RETURN || byte === NEWLINE ? "line start" : "within";
    }
    if (kept.length > 0) yield Buffer.from(kept);
  }
  if (state === "tilde") yield Buffer.from("~");
}
