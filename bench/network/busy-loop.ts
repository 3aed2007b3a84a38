// Keeps one core busy until its input ends, so that it cannot outlive the benchmark.
const SLICE_MS = 20

function spin(): void {
  for (const end = performance.now() + SLICE_MS; performance.now() < end;);
  setImmediate(spin)
}

process.stdin.on('close', () => process.exit()).resume()
process.stdout.write('spinning\n', spin)
