import { type Command, Option } from "commander";

/** The flags that `endpointOf` reads. */
export function addMetricsOptions(command: Command, served: string): void {
  const options = [
    new Option("--metrics <[host:]port>", `serve ${served} (default host: 127.0.0.1)`).env("CTL_METRICS"),
    new Option("--metrics-cert <file>", "PEM certificate; needed off loopback").env("CTL_METRICS_CERT"),
    new Option("--metrics-key <file>", "its private key").env("CTL_METRICS_KEY"),
    new Option("--metrics-token-file <file>", "bearer token that callers must send; needed off loopback").env(
      "CTL_METRICS_TOKEN_FILE",
    ),
  ];
  for (const option of options) command.addOption(option);
}
