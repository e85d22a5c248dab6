import type { Client } from "../client/client.ts";
import { clientOf, connect } from "../client/public/connect.ts";
import type { Cluster } from "../client/public/types/cluster.ts";
import type { Prompter } from "../client/public/types/options.ts";
import { terminalPrompter } from "./prompt.ts";

/** Lends the library's `cluster`, and the client beneath it for what the library does not publish. */
export async function withClient<Result>(
  use: (client: Client, cluster: Cluster) => Promise<Result>,
  prompter: Prompter = terminalPrompter(),
): Promise<Result> {
  const cluster = await connect({ prompter });
  return use(clientOf(cluster), cluster).finally(() => cluster.close());
}
