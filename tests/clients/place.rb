# Stores each key of standard input on the servers given as ADDRESS=WEIGHT.
require 'dalli'

servers = ARGV.map { |server| server.delete_prefix('unix:').tr('=', ':') }
client = Dalli::Client.new(servers, socket_timeout: 20, failover: false)
$stdin.binmode.each_line(chomp: true) { |key| client.set(key, 'placed', 0, raw: true) or abort key }
