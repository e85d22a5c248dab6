import { Transform } from "node:stream";
import { DialError } from "../shell/host.ts";
import { saysBusy, turnedAway } from "../ssh/busy.ts";

const DENIED = /Permission denied \(|Host key verification failed|Too many authentication failures|revoked/i;
// Of its many lines on a bad host key, these say what is wrong.
const HOST_KEY = /host key for .* has changed|No \S+ host key is known|Offending .* key in|revoked/i;
// ssh writes these to standard error even when it has a log file.
const LAST_WORDS = /(Connection to \S+ closed by remote host\.|Read from remote host \S+: [^\r\n]+)\r\n$/;

// Each of ssh's ways to say that the other side hung up. At first contact, it names the function that was reading.
const HANG_UP = /Connection (closed|reset) by|Broken pipe/;
const FIRST_CONTACT = /kex_exchange_identification|banner exchange/;

/** The host hung up before the handshake, and nothing else went wrong. */
export class HungUp extends DialError {
  constructor(
    message: string,
    readonly said: string,
  ) {
    super("unreachable", message);
  }
}

/** Turns what a failed ssh said into an error. */
export function failureOf(said: string): DialError {
  // LogVerbose puts a place in the source before a line.
  const plain = said.replace(/\w+\.c:(\w+)\(\):\d+ \([^)]*\)/g, "$1");
  const lines = plain.split(/[\r\n]+/).filter((line) => line.trim() && !/^debug\d|UNKNOWN port 65535/.test(line));
  // Any other line may be a jump host's refusal, and another attempt would be another failed login.
  const onlyHungUp = lines.every((line) => HANG_UP.test(line));
  if (onlyHungUp && (saysBusy(said) || lines.some((line) => FIRST_CONTACT.test(line)))) {
    return new HungUp(turnedAway().message, said);
  }
  const aboutKey = lines.filter((line) => HOST_KEY.test(line));
  const message = (aboutKey.length > 0 ? aboutKey : lines.slice(-2)).join("; ").replace(/^ssh: /, "");
  return new DialError(DENIED.test(said) ? "denied" : "unreachable", message || "the ssh connection ended");
}

/** Passes the command's standard error on, and holds back what may be ssh's report of a broken connection. */
export class StderrFilter extends Transform {
  held = "";

  constructor(private readonly failed: Promise<boolean>) {
    super();
  }

  override _transform(chunk: Buffer, _encoding: string, done: () => void): void {
    if (this.held) this.push(this.held, "latin1");
    this.held = LAST_WORDS.exec(chunk.subarray(-512).toString("latin1"))?.[0] ?? "";
    this.push(chunk.subarray(0, chunk.length - this.held.length));
    done();
  }

  override _flush(done: () => void): void {
    if (!this.held) done();
    else {
      void this.failed.then((failed) => {
        if (!failed) this.push(this.held, "latin1");
        done();
      });
    }
  }
}
