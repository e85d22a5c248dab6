/** Lists may be given with commas, by repeating the option or argument, or both. */
export function collectList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").map((item) => item.trim())];
}
