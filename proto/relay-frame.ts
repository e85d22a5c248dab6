// A chunk of input as nodes relay it: length (4 bytes), number (6), end (1), ciphertext, signature (64).
// Every node of the run has the key, so only the client's signature keeps one of them from feeding another.
import {
  createCipheriv,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
  verify,
} from "node:crypto";
import { wire } from "./messages.ts";

export const LENGTH_BYTES = 4;
const SEQ_BYTES = 6;
const HEAD_BYTES = LENGTH_BYTES + SEQ_BYTES + 1;
const SIGNATURE_BYTES = 64;
export const FRAMING_BYTES = HEAD_BYTES + SIGNATURE_BYTES;
const KEY_BYTES = 16;
const dsaEncoding = "ieee-p1363";

/** Encrypts and decrypts alike. A key serves one stream, in which no number comes twice with different data. */
function crypt(key: Uint8Array, seq: number, data: Uint8Array): Buffer {
  const counter = Buffer.alloc(16);
  counter.writeUIntBE(seq, 0, SEQ_BYTES);
  return createCipheriv("aes-128-ctr", key, counter).update(data);
}

export class FrameWriter {
  readonly terms: wire.RelayTerms;
  readonly #signer: KeyObject;

  constructor(window: number) {
    const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    const signer = publicKey.export({ type: "spki", format: "der" });
    this.terms = new wire.RelayTerms({ key: randomBytes(KEY_BYTES), signer, window });
    this.#signer = privateKey;
  }

  write({ seq, data, end }: wire.Chunk): Buffer {
    const frame = Buffer.allocUnsafe(data.length + FRAMING_BYTES);
    frame.writeUInt32BE(frame.length);
    frame.writeUIntBE(seq, LENGTH_BYTES, SEQ_BYTES);
    frame[HEAD_BYTES - 1] = Number(end);
    frame.set(crypt(this.terms.key, seq, data), HEAD_BYTES);
    const signed = frame.subarray(0, -SIGNATURE_BYTES);
    frame.set(sign("sha256", signed, { key: this.#signer, dsaEncoding }), signed.length);
    return frame;
  }
}

export class FrameReader {
  private constructor(
    private readonly key: Uint8Array,
    private readonly signer: KeyObject,
  ) {}

  /** Undefined if the terms are malformed. */
  static of({ key, signer }: wire.RelayTerms): FrameReader | undefined {
    try {
      const publicKey = createPublicKey({ key: Buffer.from(signer), type: "spki", format: "der" });
      const fits = key.length === KEY_BYTES && publicKey.asymmetricKeyDetails?.namedCurve === "prime256v1";
      return fits ? new FrameReader(key, publicKey) : undefined;
    } catch {
      // Any user can send any bytes as a key.
      return undefined;
    }
  }

  isSigned(frame: Buffer): boolean {
    if (frame.length < FRAMING_BYTES) return false;
    const at = frame.length - SIGNATURE_BYTES;
    return verify("sha256", frame.subarray(0, at), { key: this.signer, dsaEncoding }, frame.subarray(at));
  }

  /** It does not check the signature. The chunk's data has memory of its own. */
  read(frame: Buffer): wire.Chunk | undefined {
    if (frame.length < FRAMING_BYTES) return undefined;
    const seq = frame.readUIntBE(LENGTH_BYTES, SEQ_BYTES);
    const data = crypt(this.key, seq, frame.subarray(HEAD_BYTES, -SIGNATURE_BYTES));
    return new wire.Chunk({ seq, data, end: frame[HEAD_BYTES - 1] === 1 });
  }
}
