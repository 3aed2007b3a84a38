import { readFileSync } from 'node:fs'
import { findProgram, LOOPBACK, startDaemon, type Service } from './daemon.ts'

export const hasNginx = (): boolean => findProgram('nginx') !== undefined

/** nginx as one process, passing gRPC to a loopback port with the directives that docs/guide/backends.md gives. */
export function startNginx(upstreamPort: number): Promise<Service> {
  const [, server] = /```nginx\n([^`]+)```/.exec(
    readFileSync(new URL('../../docs/guide/backends.md', import.meta.url), 'utf8'),
  )
  return startDaemon('nginx', (port, write, folder) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`)
    const config = `
      daemon off;
      master_process off;
      pid nginx.pid;
      error_log stderr;
      events {}
      http {
        access_log off;
        ${temporary.join(' ')}
        ${server.replace('8080', `${LOOPBACK}:${port}`).replace('51966', `${upstreamPort}`)}
      }`
    return ['-p', folder, '-c', write('nginx.conf', config)]
  })
}
