import { spawnSync } from "node:child_process";
import { request as plain } from "node:http";
import { type RequestOptions, request as secure } from "node:https";
import { text } from "node:stream/consumers";

export const hasPrometheus = ["prometheus", "promtool"].every((name) => !spawnSync(name, ["--version"]).error);

export function get(url: string, options: RequestOptions = {}): Promise<{ status?: number; body: string }> {
  return new Promise((resolve, reject) => {
    const request = url.startsWith("https:") ? secure : plain;
    request(url, { agent: false, ...options }, (response) =>
      text(response).then((body) => resolve({ status: response.statusCode, body }), reject),
    )
      .on("error", reject)
      .end();
  });
}

/** Values by series, spelled as on the page. */
export async function scrape(url: string): Promise<Record<string, number>> {
  const { status, body } = await get(url);
  if (status !== 200) throw new Error(`${url} gave ${status}: ${body}`);
  return Object.fromEntries([...body.matchAll(/^([^#\n].*) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]));
}
