// A loopback proxy that gives a local S3 server the latency of S3 and the bandwidth of a Lambda.
// It shares the cores with what it measures, so it moves bytes with as little work as it can.
import { once } from 'node:events';
import http from 'node:http';

const LATENCY_MS = 15;
const BYTES_PER_MS = 78_000;
/** Timers are coarse and dear, so a link may run this far ahead or behind. */
const SLACK_MS = 5;

/** Makes each Node process put its id in the SDK's user agent, which is how the proxy tells workers apart. */
const TAG_PROCESSES = '--import=data:text/javascript,process.env.AWS_SDK_UA_APP_ID=process.pid';

/** One worker's bandwidth, which all of its requests share, in both directions. */
function newLink() {
  let freeAt = 0;
  return (from, to) => {
    from.on('data', (chunk) => {
      const now = performance.now();
      freeAt = Math.max(freeAt, now - SLACK_MS) + chunk.length / BYTES_PER_MS;
      to.write(chunk);
      if (freeAt - now < SLACK_MS) return;
      from.pause();
      setTimeout(() => from.resume(), freeAt - now);
    });
    from.on('end', () => to.end()).on('error', () => to.destroy());
  };
}

function forward(request, response, endpoint, relay) {
  const { hostname, port } = new URL(endpoint);
  // The Host header is signed, so it goes through unchanged.
  const { method, url: path, headers } = request;
  const upstream = http.request({ hostname, port, method, path, headers });
  upstream.on('response', (reply) => relay(reply, response.writeHead(reply.statusCode, reply.headers)));
  upstream.on('error', () => response.destroy());
  relay(request, upstream);
}

/** A process that is started with the returned `env` reaches `endpoint` through the proxy. */
export async function startSlowProxy(endpoint) {
  const links = new Map();
  const server = http.createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    const worker = /\bapp\/(\d+)/.exec(request.headers['user-agent'])?.[1];
    if (!worker) return response.writeHead(400).end('the user agent names no process');
    if (!links.has(worker)) links.set(worker, newLink());
    setTimeout(() => forward(request, response, endpoint, links.get(worker)), LATENCY_MS);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    env: { AWS_ENDPOINT_URL_S3: `http://127.0.0.1:${server.address().port}`, NODE_OPTIONS: TAG_PROCESSES },
    close: () => server.close().closeAllConnections(),
  };
}
