import { isIP, isIPv6 } from "node:net";
import { UsageError } from "../proto/errors.ts";

/** `host:port`, if `host` is safe to write into a configuration. */
export function addressOf(host: string, port: number): string {
  const isHostName = /^\w[\w-]{0,62}(\.\w[\w-]{0,62})*$/.test(host) && !/^[\d.]+$/.test(host) && host.length <= 253;
  if (isHostName || (isIP(host) && !host.includes("%"))) return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
  throw new UsageError(`${JSON.stringify(host)} is not a host name or an IP address (a port goes in --port)`);
}
