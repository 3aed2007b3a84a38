const report = () => process.report.getReport() as { sharedObjects: string[]; workers: unknown[] }
const loaded = () => report().sharedObjects.some((path) => /net-queue[^/]*\.node$/.test(path))

const { Ring } = await import('../../../ts/threads/index.ts')
// Node's own: its loader closing files, and standard streams.
const resources = process.getActiveResourcesInfo().filter((name) => name !== 'CloseReq' && name !== 'PipeWrap')
const found = { workers: report().workers.length, resources, atImport: loaded() }
const ring = new Ring()
ring.tryPush(new Uint8Array(64))
ring.tryPop()
console.log(JSON.stringify({ ...found, afterUse: loaded() }))
