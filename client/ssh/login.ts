// One connection's way through keys, keyboard-interactive and password.
import ssh2, {
  type AnyAuthMethod,
  type IdentityCallback,
  type ParsedKey,
  type Prompt,
  type SignCallback,
  type SigningRequestOptions,
} from "ssh2";
import { messageOf } from "../../proto/errors.ts";
import type { Prompter } from "../prompter.ts";
import { DialError } from "../shell/host.ts";
import type { Deadline } from "./deadline.ts";
import { tame } from "./failure.ts";
import type { Identities, Identity } from "./identities.ts";
import type { PasswordUse, SharedPassword } from "./password.ts";
import type { Target } from "./target.ts";

/** ssh2 signs on demand only through an agent, and a passphrase should be asked only for a key that is accepted. */
class OneKeyAgent extends ssh2.BaseAgent<ParsedKey> {
  constructor(
    private readonly key: ParsedKey,
    private readonly signer: Identity["sign"],
  ) {
    super();
  }

  getIdentities(done: IdentityCallback<ParsedKey>): void {
    done(undefined, [this.key]);
  }

  sign(_: ParsedKey, data: Buffer, options: SigningRequestOptions | SignCallback, done?: SignCallback): void {
    if (typeof options === "function" || !done) throw new Error("ssh2 signs with options and a callback");
    // Sending throws if the connection broke meanwhile, which is reported where it is noticed.
    this.signer(data, options.hash)
      .then((signature) => done(undefined, signature), done)
      .catch(() => {});
  }
}

export interface LoginContext {
  target: Target;
  deadline: Deadline;
  identities: Identities;
  password: SharedPassword;
  prompter: Prompter;
  over: AbortSignal;
  fail(error: unknown): void;
}

export class Login {
  /** The host's key has changed. */
  doubtful = false;
  readonly #keys: AsyncGenerator<Identity>;
  readonly #tried = new Set<string>();
  readonly #problems = new Set<string>();
  readonly #spent = new Set<string>();
  #offered: string[] = [];
  #signed = false;
  #use: PasswordUse | undefined;
  #challenged = false;
  #rounds = 0;

  constructor(private readonly context: LoginContext) {
    this.#keys = context.identities.of(context.target, context.deadline, this.#problems);
  }

  /** What to try, now that the host has answered the last attempt with the methods that it still `offered`. */
  async next(offered: string[] | null, partialSuccess: boolean): Promise<AnyAuthMethod> {
    const { target } = this.context;
    if (this.#use?.proven || (this.#use && partialSuccess)) this.#spent.add("password").add("keyboard-interactive");
    this.settle(partialSuccess);
    // After an agent's key, ssh2 hides a partial success. Asking afresh shows what the host wants now.
    if (offered === null || this.#signed) {
      this.#signed = false;
      return { type: "none", username: target.user };
    }
    if (partialSuccess) this.#spent.delete("keyboard-interactive");
    this.#offered = offered;
    for (const method of target.methods) {
      if (!offered.includes(method) || this.#spent.has(method)) continue;
      const attempt = await (method === "publickey" ? this.#nextKey() : this.#askPerson(method));
      if (attempt) return attempt;
      this.#spent.add(method);
    }
    throw this.denial();
  }

  /** A password after which the host hung up counts as refused. */
  settle(accepted: boolean): void {
    this.#use?.report(accepted ? "accepted" : "refused");
    this.#use = undefined;
  }

  denial(): DialError {
    const tried = this.#tried.size > 0 ? `tried ${[...this.#tried].join(", ")}` : "found no key to try";
    const details = [tried, ...this.#problems, `the host takes ${tame(this.#offered.join(", "))}`];
    return new DialError("denied", `permission denied for ${this.context.target.user}: ${details.join("; ")}`);
  }

  async #nextKey(): Promise<AnyAuthMethod | undefined> {
    const { target } = this.context;
    const next = await this.#keys.next();
    if (next.done) return undefined;
    const { label, publicKey, sign } = next.value;
    this.#tried.add(label);
    const agent = new OneKeyAgent(publicKey, async (data, hash) => {
      try {
        const sha1 = publicKey.type === "ssh-rsa" && (hash ?? "sha1") === "sha1";
        if (sha1 && !target.algorithms.userKey.includes("ssh-rsa"))
          throw new Error("the host needs PubkeyAcceptedAlgorithms +ssh-rsa");
        const signature = await sign(data, hash);
        this.#signed = true;
        return signature;
      } catch (error) {
        this.#problems.add(messageOf(error));
        throw error;
      }
    });
    return { type: "agent", username: target.user, agent };
  }

  async #askPerson(method: string): Promise<AnyAuthMethod | undefined> {
    const { target, fail } = this.context;
    if (this.doubtful) this.#problems.add("no password goes to a host whose key has changed");
    if (target.batch || this.doubtful) return undefined;
    if (method === "password") {
      const password = await this.#password();
      return password === undefined ? undefined : { type: "password", username: target.user, password };
    }
    // A host may offer this method and have nothing to ask.
    if (this.#rounds >= target.passwordPrompts || (this.#rounds > 0 && !this.#challenged)) return undefined;
    this.#rounds++;
    this.#challenged = false;
    return {
      type: "keyboard-interactive",
      username: target.user,
      prompt: (_name, instructions, _language, prompts, finish) => {
        this.#challenged = true;
        this.#answer(instructions, prompts).then(finish).catch(fail);
      },
    };
  }

  async #password(): Promise<string | undefined> {
    const { target, deadline, password, over } = this.context;
    const use = await deadline.excluding(password.use(target.passwordPrompts, over));
    if (over.aborted) {
      use?.report("unused");
      return undefined;
    }
    if (use || password.refused) this.#tried.add("the password");
    else this.#problems.add("no password was given");
    this.#use = use;
    return use?.password;
  }

  async #answer(instructions: string, prompts: Prompt[]): Promise<string[]> {
    const { target, deadline, prompter } = this.context;
    const answers: string[] = [];
    for (const { prompt, echo } of prompts) {
      if (/\b(new|current)\b.*password/i.test(prompt)) throw this.expired();
      const shared = !echo && !this.#use && /password/i.test(prompt) && !/one.time|otp|token|code/i.test(prompt);
      const question = tame(`${instructions ? `${instructions}\n` : ""}(${target.user}@${target.name}) ${prompt}`);
      const answer = await (shared
        ? this.#password()
        : deadline.excluding(prompter[echo ? "line" : "secret"](question)));
      if (answer === undefined) throw this.denial();
      answers.push(answer);
    }
    return answers;
  }

  exhausted(): DialError {
    this.#problems.add("the host allows no more attempts (name the key with IdentityFile and IdentitiesOnly)");
    return this.denial();
  }

  expired(): DialError {
    this.settle(true);
    return new DialError("denied", `the password of ${this.context.target.user} has expired: change it with ssh`);
  }
}
