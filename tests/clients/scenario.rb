# Usage: ruby scenario.rb HOST:PORT SERVER-PID
require 'dalli'

def expect(expected, found)
  raise "expected #{expected.inspect}, found #{found.inspect}" unless found == expected
end

address, pid, level = ARGV
client = Dalli::Client.new(address, socket_timeout: 20, compress: false)

expect({ address => level }, client.version)
expect pid, client.stats[address]['pid']

client.set('object', { marshalled: [1, 2] })
expect({ marshalled: [1, 2] }, client.get('object'))
expect nil, client.get('absent')
expect 'computed', client.fetch('fetched') { 'computed' }
expect 'computed', client.fetch('fetched') { 'computed again' }

client.add('key', 'b', 0, raw: true)
client.add('key', 'x')
client.replace('absent', 'x')
expect nil, client.get('absent')
client.append('key', 'c')
client.prepend('key', 'a')
expect 'abc', client.get('key', raw: true)
client.cas('object') { |value| value.merge(swapped: true) }
expect({ marshalled: [1, 2], swapped: true }, client.gat('object', 100))

expect 10, client.incr('counter', 5, 0, 10)
expect 15, client.incr('counter', 5)
expect 0, client.decr('counter', 100)
expect true, client.touch('key', 100)
expect true, client.delete('key')
expect nil, client.get('key')

large = "\r\nEND\r\n\0" * 60_000
client.set('large', large)
expect true, client.get('large') == large

many = (0...50).to_h { |number| ["many:#{number}", "value #{number}"] }
client.multi { many.each { |key, value| client.set(key, value) } }
expect many, client.get_multi(*many.keys, 'absent')
client.flush
expect({}, client.get_multi(*many.keys))
puts 'passed'
