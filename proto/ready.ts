import { closeSync, writeSync } from "node:fs";

/** Tells whoever started this daemon with CTL_READY_FD that it is ready. Later calls do nothing. */
export function announceReady(): void {
  const descriptor = Number(process.env.CTL_READY_FD);
  delete process.env.CTL_READY_FD;
  if (!(descriptor > 0)) return;
  try {
    writeSync(descriptor, "ready\n");
    closeSync(descriptor);
  } catch {
    // Whoever waited has gone, which is no reason for the daemon to stop.
  }
}
