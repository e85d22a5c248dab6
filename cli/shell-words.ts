export interface Words {
  words: string[];
  /** The text ends inside the last word, and not after a space. */
  midWord: boolean;
  openQuote: boolean;
}

const PIECE = /(\s+)|'([^']*)('?)|"((?:[^"\\]|\\.?)*)("?)|\\(.?)|([^\s'"\\]+)/gs;

/** Splits text at spaces and takes away quotes as a shell does. Nothing is expanded. */
export function splitShellWords(text: string): Words {
  const words: string[] = [];
  let midWord = false;
  let openQuote = false;
  for (const [, space, single, singleEnd, double, doubleEnd, escaped, plain] of text.matchAll(PIECE)) {
    const piece = single ?? double?.replace(/\\(["\\$`])/g, "$1") ?? escaped ?? plain;
    if (!space) words.push(`${midWord ? words.pop() : ""}${piece}`);
    midWord = !space;
    openQuote = singleEnd === "" || doubleEnd === "";
  }
  return { words, midWord, openQuote };
}
