import { describe, expect, it } from "vitest";
import { decodeText, parseHostFile } from "./index.ts";

const CLEAN = "# storage, café\noss[1-4]!oss3 mds1\n\nlogin  # the front node\nn[1, 2],\n";
const utf16 = (text) => Buffer.from(text, "utf16le");
const read = (bytes, options?) => `${parseHostFile(Buffer.from(bytes), "hosts", options)}`;

describe("host files", () => {
  it.each(
    Object.entries({
      "UTF-8": CLEAN,
      "UTF-8 with a mark": `\ufeff${CLEAN}`,
      "UTF-16 LE": utf16(CLEAN),
      "UTF-16 BE": utf16(CLEAN).swap16(),
      "UTF-16 LE with a mark": utf16(`\ufeff${CLEAN}`),
      "UTF-16 BE with a mark": utf16(`\ufeff${CLEAN}`).swap16(),
      "UTF-32 with a mark": new Uint8Array(Uint32Array.from(`\ufeff${CLEAN}`, (c) => c.charCodeAt(0)).buffer),
      "Latin-1 in a comment": Buffer.from(CLEAN, "latin1"),
      CRLF: CLEAN.replaceAll("\n", " \r\n"),
      CR: CLEAN.replaceAll("\n", "\r"),
      "no-break and zero-width characters": CLEAN.replaceAll(" ", "\u00a0").replaceAll("oss", "o\u200bss"),
    }),
  )("reads %s", (_, bytes) => {
    expect(read(bytes)).toBe("login,mds1,n[1-2],oss[1-2,4]");
  });

  it("keeps an operator to its own expression", () => {
    expect(read("n2 n[1-3] ! n2\nm1\nm[1-2]!m1")).toBe("m[1-2],n[1-3]");
  });

  it("keeps the first spelling when case is ignored", () => {
    expect(read("oss1\nOSS1\n", { ignoreCase: true })).toBe("oss1");
  });

  it("names the file and line of a fault", () => {
    expect(() => read("n1\r\n\r\nn[3-1]\r\n")).toThrow(/^hosts:3: .*runs backwards/);
    expect(() => read(Buffer.from("n1\nnöde\n", "latin1"))).toThrow(/^hosts:2: .*save the file as UTF-8/);
  });

  it("decodes without changing the caller's bytes", () => {
    const bytes = utf16("a\u00a0b\r\n").swap16();
    expect([decodeText(bytes), decodeText(bytes)]).toEqual(["a b\n", "a b\n"]);
  });
});
