# A Debian machine in which both dataplanes run natively. See docs/install.md.
Vagrant.configure("2") do |config|
  cpus = Integer(ENV.fetch("MPLSLAB_CPUS", 2))
  memory = Integer(ENV.fetch("MPLSLAB_MEMORY_MB", 4096))

  config.vm.hostname = "mplslab"
  config.vm.box = "bento/debian-12"
  config.vm.network "forwarded_port", id: "dashboard", guest: 8080, host: 8080,
                                      host_ip: "127.0.0.1", auto_correct: true

  config.vm.provider "virtualbox" do |box|
    box.cpus = cpus
    box.memory = memory
  end

  config.vm.provider "libvirt" do |box, override|
    box.cpus = cpus
    box.memory = memory
    override.vm.box = "cloud-image/debian-12"
    # A two-way share would need an NFS server or virtiofsd on the host.
    # Each boot copies again. Vagrant's own options would delete the work done in the machine.
    override.vm.synced_folder ".", "/vagrant", type: "rsync",
                                               rsync__args: ["--archive", "--update", "--copy-links"],
                                               rsync__exclude: [".venv/", "results/"]
  end

  config.vm.provision "shell", inline: <<~SHELL
    set -e
    bash /vagrant/lab setup
    grep -qxF 'cd /vagrant' ~vagrant/.profile || echo 'cd /vagrant' >>~vagrant/.profile
  SHELL

  # A forwarded port arrives at the first interface, not on loopback, so the dashboard listens there too.
  config.vm.provision "shell", run: "always", inline: <<~SHELL
    mkdir -p /etc/mplslab
    hostname -I | cut -d ' ' -f 1 >/etc/mplslab/forwarded-address
  SHELL

  config.vm.post_up_message = "Run `vagrant ssh`, and there: sudo ./lab demo"
end
