import protobuf from "protobufjs/minimal.js";

// protobufjs decodes 64-bit fields as `Long` objects wherever that package is installed. Ours all fit in a double.
Object.assign(protobuf.util, { Long: null });
protobuf.configure();
