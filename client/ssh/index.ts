export { loadSshConfig, type SshConfig } from "./config.ts";
export { createSshDialer, type SshDialerOptions } from "./dialer.ts";
export { readTopology, type Topology, topologyNeedsGroups } from "./topology.ts";
