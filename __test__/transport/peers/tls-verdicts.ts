// Prints the shapes on which an engine and this runtime's node:tls disagree.
import { ROLES, SHAPES, verdicts } from '../tls/shapes.ts'

const report = { compared: 0, disagreements: [] as unknown[] }
for (const [name, [make]] of Object.entries(SHAPES)) {
  const shape = make()
  for (const role of ROLES) {
    const found = await verdicts(shape, role)
    if (new Set(Object.values(found)).size > 1) report.disagreements.push({ name, role, found })
    report.compared++
  }
}
console.log(JSON.stringify(report))
