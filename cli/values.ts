export { parseCount, parseDuration, parseSize, parseTime } from "../proto/quantities.ts";
