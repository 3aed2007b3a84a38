import { findProgram, LOOPBACK, startDaemon, type Service } from './daemon.ts'

export const hasNginx = (): boolean => findProgram('nginx') !== undefined

/** nginx as one process, passing gRPC to a loopback port with the directives that docs/guide/backends.md gives. */
export function startNginx(upstreamPort: number): Promise<Service> {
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
        server {
          listen ${LOOPBACK}:${port} http2;
          location /netqueue.v1.Link/ {
            grpc_pass grpc://${LOOPBACK}:${upstreamPort};
            client_max_body_size 0;
            client_body_buffer_size 1m;
          }
        }
      }`
    return ['-p', folder, '-c', write('nginx.conf', config)]
  })
}
