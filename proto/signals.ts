// Signals cross the wire as Linux numbers, whatever system the client runs on.
const NAMES = (
  "HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT " +
  "CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS"
).split(" ");
const RTMIN = 34;
export const LAST_SIGNAL = 64;

export function signalName(signal: number): string {
  const name = NAMES[signal - 1];
  if (name) return `SIG${name}`;
  if (signal < RTMIN || signal > LAST_SIGNAL) return `SIG${signal}`;
  return signal === RTMIN ? "SIGRTMIN" : `SIGRTMIN+${signal - RTMIN}`;
}

/** The number of a name such as `SIGTERM`, or 0 if there is none. */
export function signalNumber(name: string): number {
  for (let signal = 1; signal <= LAST_SIGNAL; signal++) if (signalName(signal) === name) return signal;
  return 0;
}
