/** Which proxy a request goes through. */
import { BlockList, isIP } from 'node:net';
import { RefloatError } from '../api/errors.ts';
import { type Environment, hostOf, portOf } from './network.ts';

/**
 * The proxy for an origin, from `https_proxy`, `http_proxy` and `no_proxy` in either case. This is not left to undici,
 * which ignores the address ranges that clusters put in `no_proxy`.
 */
export function proxyFor(origin: URL, env: Environment = process.env): string | undefined {
  const names = [...(origin.protocol === 'https:' ? ['https_proxy', 'HTTPS_PROXY'] : []), 'http_proxy', 'HTTP_PROXY'];
  const name = names.find((candidate) => env[candidate]?.trim());
  if (name === undefined) return undefined;
  const exemptions = (env['no_proxy'] || env['NO_PROXY'] || '').toLowerCase().split(/[\s,]+/);
  if (exemptions.some((exemption) => exemption !== '' && exempts(exemption, origin))) return undefined;

  const value = env[name]?.trim() ?? '';
  const proxy = URL.parse(value.includes('://') ? value : `http://${value}`);
  if (!proxy || !['http:', 'https:', 'socks5:'].includes(proxy.protocol)) {
    throw new RefloatError('InvalidRequest', `${name} is not an http, https or socks5 URL`);
  }
  return proxy.href;
}

function exempts(exemption: string, origin: URL): boolean {
  const host = hostOf(origin).replace(/\.$/, '');
  const [, network = '', bits] = /^(.+)\/(\d{1,3})$/.exec(exemption) ?? [];
  if (bits !== undefined) {
    const version = isIP(network);
    if (version === 0 || version !== isIP(host) || Number(bits) > (version === 4 ? 32 : 128)) return false;
    const family = version === 4 ? 'ipv4' : 'ipv6';
    const range = new BlockList();
    range.addSubnet(network, Number(bits), family);
    return range.check(host, family);
  }
  const [, name = exemption, port] = isIP(exemption) ? [] : (/^\[?(.*?)\]?(?::(\d+))?$/.exec(exemption) ?? []);
  if (port !== undefined && Number(port) !== portOf(origin)) return false;
  const domain = name.replace(/^\*?\./, '').replace(/\.$/, '');
  return name === '*' || host === domain || host.endsWith(`.${domain}`);
}
