// The bundle is compiled from a code cache, where import() is not available. Executor modules are loaded through this.
module.exports = (url) => import(url);
