// V8 frees a buffer only at a collection, and bulk data then forces full ones, which cost more than its decryption.

let nowhere: InstanceType<typeof MessageChannel>["port1"] | undefined;

// Node's pool of small buffers is shared, whatever a view of it looks like.
const LEAST_BYTES = 16 * 1024;

/** Frees now those that are large and share their memory with nothing. They become empty, as do views of them. */
export function release(buffers: Uint8Array[]): void {
  const memory = buffers.flatMap(({ buffer, length }) =>
    length >= LEAST_BYTES && length === buffer.byteLength && buffer instanceof ArrayBuffer ? [buffer] : [],
  );
  if (memory.length === 0) return;
  if (!nowhere) {
    nowhere = new MessageChannel().port1;
    nowhere.close();
  }
  nowhere.postMessage(null, memory);
}
