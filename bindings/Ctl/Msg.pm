# Messages between the ranks of a ctl run. See docs/messages.md.
package Ctl::Msg;
use strict;
use warnings;
use IO::Socket::UNIX;

my $MAX_BODY = 1024 * 1024;

package Ctl::Msg::Error {
    use overload '""' => sub { "$_[0]{message}\n" }, fallback => 1;
    sub code { $_[0]{code} }
}

sub _fail { die bless({ code => $_[0], message => $_[1] }, 'Ctl::Msg::Error') }
sub _ended { _fail('ended', 'the run has ended') }

sub new {
    my ($path, $token) = @ENV{qw(CTL_MSG_SOCKET CTL_MSG_TOKEN)};
    _fail('unavailable', 'this process is in no run: start it with ctl run') unless $token;
    _fail('unavailable', 'this node has no socket for messages: ctl msg barrier says more') unless $path;
    my $socket = IO::Socket::UNIX->new(Peer => $path);
    _ended() if !$socket && ($!{ENOENT} || $!{ECONNREFUSED});
    _fail('unavailable', "cannot reach the run: $!") unless $socket;
    binmode $socket;
    my $self = bless { socket => $socket }, $_[0];
    @$self{qw(rank count)} = $self->_ask("HELLO $token\n");
    return $self;
}

sub rank { $_[0]{rank} }
sub count { $_[0]{count} }

sub send {
    my ($self, $to, $body) = @_;
    _fail('invalid', 'that is not a set of ranks') unless defined $to && $to =~ /\A[!-~]+\z/;
    _fail('invalid', 'a body is bytes: encode it first') unless defined $body && utf8::downgrade($body, 1);
    _fail('invalid', "a body has at most $MAX_BODY bytes") if length $body > $MAX_BODY;
    $self->_ask("SEND $to " . length($body) . "\n$body");
    return 1;
}

# Returns the sender's rank and the body.
sub recv {
    my ($self, %options) = @_;
    my ($from, $length) = $self->_ask(_waiting('RECV', $options{timeout}));
    (read($self->{socket}, my $body, $length) // -1) == $length or _ended();
    $self->_ask("ACK\n");
    return ($from, $body);
}

sub barrier {
    my ($self, %options) = @_;
    $self->_ask(_waiting('BARRIER', $options{timeout}));
    return 1;
}

sub _waiting {
    my ($verb, $seconds) = @_;
    return "$verb\n" unless defined $seconds;
    _fail('invalid', "$seconds is not a timeout") unless $seconds >= 0;
    return sprintf "%s %.0f\n", $verb, $seconds * 1000;
}

sub _ask {
    my ($self, $request) = @_;
    local ($SIG{PIPE}, $/, $\) = ('IGNORE', "\n", undef);
    print { $self->{socket} } $request;
    my $line = readline $self->{socket};
    _ended() unless defined $line && chomp $line;
    my ($answer, @words) = split / /, $line;
    _fail($words[0], "@words[1 .. $#words]") if $answer ne 'OK';
    return @words;
}

1;
