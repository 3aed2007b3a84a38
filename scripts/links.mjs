// Checks that each relative link in the Markdown pages leads to a file, and each #fragment to a heading.
//
//   node scripts/links.mjs [PAGE...]   by default, README.md and every page under docs/
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import MarkdownIt from 'markdown-it'

const markdown = new MarkdownIt({ html: true })
const parse = (/** @type {string} */ page) => markdown.parse(readFileSync(page, 'utf8'), {})

/** @type {(page: string) => string[]} */
function linksIn(page) {
  return parse(page)
    .flatMap((token) => token.children ?? [])
    .flatMap((token) => token.attrGet('href') ?? token.attrGet('src') ?? [])
}

/**
 * The headings' fragments, as GitHub makes them.
 * @type {(page: string) => Set<string>}
 */
function fragmentsIn(page) {
  const fragments = new Set()
  const tokens = parse(page)
  for (const [index, token] of tokens.entries()) {
    if (token.type !== 'heading_open') continue
    const words = tokens[index + 1].children.map((child) => child.content)
    const slug = words
      .join('')
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-')
    let fragment = slug
    for (let repeat = 1; fragments.has(fragment); repeat++) fragment = `${slug}-${repeat}`
    fragments.add(fragment)
  }
  return fragments
}

/** @type {(page: string, link: string) => string | undefined} */
function faultOf(page, link) {
  const [path, fragment] = link.split('#').map(decodeURIComponent)
  const target = path ? resolve(dirname(page), path) : page
  if (!existsSync(target)) return 'no such file'
  if (fragment && target.endsWith('.md') && !fragmentsIn(target).has(fragment)) return 'no such heading'
}

const named = process.argv.slice(2)
const manual = ['guide', 'reference', 'contributing'].flatMap((folder) =>
  readdirSync(`docs/${folder}`).map((name) => `docs/${folder}/${name}`),
)
const pages = named.length > 0 ? named : ['README.md', ...manual]
let checked = 0
for (const page of pages.filter((name) => name.endsWith('.md'))) {
  for (const link of linksIn(page).filter((link) => !/^[a-z]+:/.test(link))) {
    const fault = faultOf(page, link)
    checked++
    if (!fault) continue
    console.error(`${page}: ${link}: ${fault}`)
    process.exitCode = 1
  }
}
console.log(`${checked} links checked`)
