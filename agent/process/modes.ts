// Terminal modes by their names in RFC 4254, as bits and bytes of Linux's generic struct termios.
import { libc } from "./libc.ts";

const TERMIOS_BYTES = 64;
const CHARACTERS_AT = 17;
const CHARACTERS =
  "VINTR VQUIT VERASE VKILL VEOF - - VSWTCH VSTART VSTOP VSUSP VEOL VREPRINT VDISCARD VWERASE VLNEXT VEOL2".split(" ");
// The names of each word's bits, lowest first. A pty has no use for the third word: speed, parity and character size.
const FLAG_WORDS = [
  "- - IGNPAR PARMRK INPCK ISTRIP INLCR IGNCR ICRNL IUCLC IXON IXANY IXOFF IMAXBEL IUTF8",
  "OPOST OLCUC ONLCR OCRNL ONOCR ONLRET",
  "",
  "ISIG ICANON XCASE ECHO ECHOE ECHOK ECHONL NOFLSH TOSTOP ECHOCTL ECHOKE - - - PENDIN IEXTEN",
].map((names) => names.split(" "));
const DISABLED_ON_WIRE = 255;
const LOCAL_WORD = 3;
const ICANON = 2;
const CTRL_D = 4;
// These lay the structure out differently, and keep the kernel's default modes.
const IS_GENERIC = !/^(ppc|mips)/.test(process.arch);

function readTermios(fd: number): { words: Uint32Array; bytes: Uint8Array } {
  const memory = new ArrayBuffer(TERMIOS_BYTES);
  const bytes = new Uint8Array(memory);
  libc.tcgetattr(fd, bytes);
  return { words: new Uint32Array(memory), bytes };
}

/** Unknown names are skipped, as sshd skips them. IUTF8 is on unless `modes` turns it off. */
export function setModes(fd: number, modes: Record<string, number>): void {
  if (!IS_GENERIC) return;
  const { words, bytes } = readTermios(fd);
  for (const [name, value] of Object.entries({ IUTF8: 1, ...modes })) {
    if (!/^[A-Z]/.test(name)) continue;
    const character = CHARACTERS.indexOf(name);
    if (character >= 0) bytes[CHARACTERS_AT + character] = value === DISABLED_ON_WIRE ? 0 : value;
    for (const [word, names] of FLAG_WORDS.entries()) {
      if (!names.includes(name)) continue;
      const bit = 1 << names.indexOf(name);
      words[word] = value ? (words[word] ?? 0) | bit : (words[word] ?? 0) & ~bit;
    }
  }
  libc.tcsetattr(fd, 0, bytes);
}

/** What a user would type to end the input. In the middle of a line, the first Ctrl-D only sends that line. */
export function endOfInput(fd: number, midLine: boolean): Uint8Array {
  const { words, bytes } = readTermios(fd);
  const key = IS_GENERIC ? (bytes[CHARACTERS_AT + CHARACTERS.indexOf("VEOF")] ?? 0) : CTRL_D;
  const byLine = !IS_GENERIC || ((words[LOCAL_WORD] ?? 0) & ICANON) !== 0;
  return key === 0 ? new Uint8Array(0) : new Uint8Array(midLine && byLine ? 2 : 1).fill(key);
}
