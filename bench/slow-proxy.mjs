// A loopback proxy that gives a local S3 server the latency of S3 and the bandwidth of a Lambda.
import { once } from 'node:events';
import http from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';

const LATENCY_MS = 15;
const BYTES_PER_MS = 78_000;
/** Timers are coarse, so a link may catch up on this much lost time. */
const SLACK_MS = 5;

/** Makes each Node process put its id in the SDK's user agent, which is how the proxy tells workers apart. */
const TAG_PROCESSES = '--import=data:text/javascript,process.env.AWS_SDK_UA_APP_ID=process.pid';

/** One worker's bandwidth, which all of its requests share, in both directions. */
function newLink(onBusy) {
  let freeAt = 0;
  return async function* (chunks) {
    for await (const chunk of chunks) {
      freeAt = Math.max(freeAt, performance.now() - SLACK_MS) + chunk.length / BYTES_PER_MS;
      onBusy(chunk.length / BYTES_PER_MS);
      const wait = freeAt - performance.now();
      if (wait >= 1) await sleep(wait);
      yield chunk;
    }
  };
}

async function forward(request, response, endpoint, link) {
  await sleep(LATENCY_MS);
  const { hostname, port } = new URL(endpoint);
  // The Host header is signed, so it goes through unchanged.
  const upstream = http.request({
    hostname,
    port,
    method: request.method,
    path: request.url,
    headers: request.headers,
  });
  const relayReply = async ([reply]) => pipeline(reply, link, response.writeHead(reply.statusCode, reply.headers));
  await Promise.all([pipeline(request, link, upstream), once(upstream, 'response').then(relayReply)]);
}

/** A process that is started with the returned `env` reaches `endpoint` through the proxy. */
export async function startSlowProxy(endpoint) {
  const [links, busyMs] = [new Map(), new Map()];
  const server = http.createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    const worker = /\bapp\/(\d+)/.exec(request.headers['user-agent'])?.[1];
    if (!worker) return response.writeHead(400).end('the user agent names no process');
    if (!links.has(worker))
      links.set(
        worker,
        newLink((ms) => busyMs.set(worker, (busyMs.get(worker) ?? 0) + ms)),
      );
    forward(request, response, endpoint, links.get(worker)).catch(() => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    env: { AWS_ENDPOINT_URL_S3: `http://127.0.0.1:${server.address().port}`, NODE_OPTIONS: TAG_PROCESSES },
    /** How long the busiest worker's bytes have taken since the last call. */
    takeLinkSeconds() {
      const seconds = Math.max(0, ...busyMs.values()) / 1000;
      busyMs.clear();
      return seconds;
    },
    close: () => server.close().closeAllConnections(),
  };
}
