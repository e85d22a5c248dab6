// The nodes of one deploy. A node takes part in each step until it has a result.
import type { Client } from "../../client/client.ts";
import { Transfer } from "../../client/copy/transfer.ts";
import type { NodeResult } from "../../client/events.ts";
import type { Reach } from "../../client/reach.ts";
import { verbs } from "../../proto/api.ts";
import type { Cluster } from "../../proto/home.ts";
import type { wire } from "../../proto/messages.ts";

export type Change = "installed" | "upgraded" | "moved" | "started" | "unchanged";

export interface DeployResult extends Pick<NodeResult, "node" | "status" | "transport" | "error"> {
  /** Null unless the status is `ok`. */
  change: Change | null;
}

export interface FleetStep {
  /** For the audit log. */
  name: string;
  script: string;
  data?: AsyncIterable<Uint8Array>;
  /** A node that cannot be reached, or is lost, gets no result from this step. */
  mayBeAway?: boolean;
  /** How long the script may wait by design. */
  waitsMs?: number;
}

const MAX_ANSWER_LENGTH = 65_536;
const STALL_MS = 60_000;
// A step hangs for ever on a dead mount. One with data also needs the time to carry it over a slow link.
const STEP_LIMIT_MS = 300_000;
const COPY_LIMIT_MS = 3_600_000;

export class Fleet {
  readonly results = new Map<string, DeployResult>();
  readonly #transports = new Map<string, NodeResult["transport"]>();

  constructor(
    readonly client: Client,
    private readonly reach: Reach,
    private readonly preamble: string,
    /** How a node is to reach the brokers. */
    readonly wayOf: (node: string) => Cluster,
  ) {}

  open(nodes: readonly string[]): string[] {
    return nodes.filter((node) => !this.results.has(node));
  }

  succeed(node: string, change: Change): void {
    this.results.set(node, { node, status: "ok", change, transport: this.#transports.get(node) ?? null, error: null });
  }

  fail(node: string, error: string | null, status: NodeResult["status"] = "failed"): void {
    this.results.set(node, { node, status, change: null, transport: this.#transports.get(node) ?? null, error });
  }

  async locate(nodes: string[]): Promise<Map<string, wire.Location.$Properties>> {
    const { locations } = await this.client.ask(verbs.locate, { nodes });
    return new Map(locations.map((location) => [location.node ?? "", location]));
  }

  /** Returns, for each node where it went well, what follows `ctl-NAME` on a line of the output. */
  async step(nodes: readonly string[], request: FleetStep): Promise<Map<string, string>> {
    const { name, script, data, mayBeAway, waitsMs = 0 } = request;
    const answers = new Map<string, string>();
    const targets = this.open(nodes).join();
    if (targets === "") return answers;
    const outputs = new Map<string, string>();
    const output = (node: string, bytes: Uint8Array): void => {
      outputs.set(node, ((outputs.get(node) ?? "") + Buffer.from(bytes).toString()).slice(-MAX_ANSWER_LENGTH));
    };
    const ended = ({ node, status, transport, error, exitCode, signal }: NodeResult): void => {
      if (!this.#transports.has(node)) this.#transports.set(node, transport);
      if (status === "ok") answers.set(node, new RegExp(`ctl-${name} (.*)`).exec(outputs.get(node) ?? "")?.[1] ?? "");
      else if (mayBeAway && (status === "lost" || status === "unreachable")) return;
      else if (status === "timeout") this.fail(node, `the step "${name}" hung: check the disk of the prefix`, status);
      else this.fail(node, error ?? `the step "${name}" ended with ${signal ?? exitCode}`, status);
    };
    const step = {
      words: ["ctl-deploy", name],
      script: this.preamble + script,
      data,
      stallMs: STALL_MS,
      output,
      ended,
    };
    const options = { ...this.reach, timeoutMs: waitsMs + (data ? COPY_LIMIT_MS : STEP_LIMIT_MS) };
    await new Transfer(this.client, targets, this.reach).run(targets, step, options);
    return answers;
  }
}
