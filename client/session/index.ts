export { type Attachment, type AttachOptions, attachSession } from "./attach.ts";
export { killSession, listSessions, removeSession, type SessionRow, sendToSession, sessionLogs } from "./operations.ts";
export { type StartOptions, startSession } from "./start.ts";
