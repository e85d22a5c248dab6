// The metrics port of each dev agent and controller. It stays the same unless another program takes it.
import { existsSync } from "node:fs";
import { formatRecord, readRecord } from "../../proto/stored.ts";
import { freePort, isFree, LOOPBACK } from "./port.ts";
import { type Daemon, devPath, replaceFile } from "./state.ts";

const fileOf = (home: string, { name }: Daemon): string => devPath(home, "ports", `${name}.json`);

function storedPort(home: string, daemon: Daemon): number | undefined {
  const port = existsSync(fileOf(home, daemon)) ? readRecord(fileOf(home, daemon)).port : undefined;
  return typeof port === "number" ? port : undefined;
}

export function metricsUrl(home: string, daemon: Daemon): string | null {
  const port = storedPort(home, daemon);
  return port === undefined ? null : `http://${LOOPBACK}:${port}/metrics`;
}

/** For a daemon that is about to start. The caller's own metrics settings are not meant for it. */
export async function metricsEnvironment(home: string, daemon: Daemon): Promise<NodeJS.ProcessEnv> {
  const stored = storedPort(home, daemon);
  const port = stored !== undefined && (await isFree(stored)) ? stored : await freePort();
  if (port !== stored) replaceFile(fileOf(home, daemon), formatRecord({ port }));
  const unset = { CTL_METRICS_CERT: undefined, CTL_METRICS_KEY: undefined, CTL_METRICS_TOKEN_FILE: undefined };
  return { ...unset, CTL_METRICS: `${LOOPBACK}:${port}` };
}
