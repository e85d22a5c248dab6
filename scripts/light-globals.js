// The bundle's stand-ins for two globals whose first use makes Node load a dozen modules.
import { randomFillSync } from "node:crypto";

const now = () => process.uptime() * 1000;
const crypto = { getRandomValues: randomFillSync };

export { crypto as "globalThis.crypto", now as "performance.now" };
