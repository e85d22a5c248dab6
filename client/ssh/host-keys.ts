// Whether to trust the key that a host shows.
import { messageOf } from "../../proto/errors.ts";
import type { Prompter } from "../prompter.ts";
import { DialError } from "../shell/host.ts";
import type { Deadline } from "./deadline.ts";
import { Retry } from "./failure.ts";
import { fingerprintOf, isShortRsa, type PublicKey } from "./key-file.ts";
import type { KnownHosts } from "./known-hosts.ts";
import type { Target } from "./target.ts";
import { Turns } from "./turns.ts";

const UNKNOWN = "unknown host key: check it and add it to known_hosts, or set StrictHostKeyChecking accept-new";

export interface KeyCheck {
  target: Target;
  deadline: Deadline;
  /** Aborted once the handshake is over. */
  over: AbortSignal;
}

export class HostKeys {
  readonly #turns = new Turns();
  readonly #declined = new Set<string>();
  #trustAll = false;

  constructor(
    private readonly known: KnownHosts,
    private readonly prompter: Prompter,
  ) {}

  /** Answers hold for one run. */
  forgetAnswers(): void {
    this.#declined.clear();
    this.#trustAll = false;
  }

  /** Throws unless the handshake may go on. A `doubtful` host must not be sent a password. */
  async check(key: PublicKey, check: KeyCheck): Promise<"trusted" | "doubtful"> {
    const { target, deadline } = check;
    if (isShortRsa(key, target.leastRsaBits)) {
      throw new DialError("denied", `the RSA host key is shorter than ${target.leastRsaBits} bits (RequiredRSASize)`);
    }
    const standing = this.known.standing(target, key);
    switch (standing.is) {
      case "known":
        return "trusted";
      case "revoked":
        throw new DialError("denied", `the host key is revoked (${standing.place})`);
      case "unknown":
        if (target.strictness === "yes") throw new DialError("denied", UNKNOWN);
        if (target.strictness === "ask") await deadline.excluding(this.#ask(key, check));
        else this.#add(target, key);
        return "trusted";
      case "changed": {
        const { place } = standing;
        if (target.strictness === "no") {
          this.prompter.notice(`the host key of ${target.name} has changed (${place}); StrictHostKeyChecking is off`);
          return "doubtful";
        }
        const file = place.replace(/:\d+$/, "");
        const advice = "if the node was reinstalled, remove the old key with ssh-keygen -R";
        throw new DialError("denied", `the host key has changed from the one in ${file}; ${advice}`);
      }
    }
  }

  async #ask(key: PublicKey, { target, over }: KeyCheck): Promise<void> {
    if (target.batch) throw new DialError("denied", UNKNOWN);
    const endTurn = await this.#turns.take();
    try {
      over.throwIfAborted();
      // An earlier question may have been about the same host.
      const { is } = this.known.standing(target, key);
      if (is === "known") return;
      if (is !== "unknown") throw new Retry();
      if (this.#declined.has(target.keyName) || !(this.#trustAll || (await this.#confirm(target, key)))) {
        this.#declined.add(target.keyName);
        throw new DialError("denied", UNKNOWN);
      }
      this.#add(target, key);
    } finally {
      endTurn();
    }
  }

  async #confirm(target: Target, key: PublicKey): Promise<boolean> {
    const fingerprint = fingerprintOf(key);
    let question = `The host key of ${target.name} (${target.keyName}) is unknown: ${key.type} ${fingerprint}\n`;
    for (; ; question = "") {
      const answer = (await this.prompter.line(`${question}Trust it? (yes, no, or all for every new host) `))?.trim();
      if (answer === undefined || /^(no?)?$/i.test(answer)) return false;
      this.#trustAll = /^all$/i.test(answer);
      if (this.#trustAll || /^yes$/i.test(answer) || answer === fingerprint) return true;
    }
  }

  #add(target: Target, key: PublicKey): void {
    const [file] = target.userKnownHosts;
    let outcome = "";
    try {
      if (file) this.known.add(target, key, file);
      if (file && file !== "/dev/null") outcome = ` and added it to ${file}`;
    } catch (error) {
      outcome = ` but could not save it: ${messageOf(error)}`;
    }
    this.prompter.notice(`accepted the new host key of ${target.name} (${fingerprintOf(key)})${outcome}`);
  }
}
