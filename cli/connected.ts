import { type Client, connect } from "../client/client.ts";
import { terminalPrompter } from "./prompt.ts";

export async function withClient<Result>(use: (client: Client) => Promise<Result>): Promise<Result> {
  const client = await connect({ prompter: terminalPrompter() });
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}
